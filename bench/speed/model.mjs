// An instant Chat Completions server, which asks for one tool call a turn and checks the answers.
// It is forked: a message `{ turns }` begins a conversation, and any message is answered with the last one's verdict.
import { createServer } from "node:http";
import { resultOf, TOOL } from "./contenders/tool.mjs";

const END_BYTES = 4096;
const USAGE = { prompt_tokens: 10, completion_tokens: 5, total_tokens: 15 };

let conversation;

/** Parsing every request would add the same time to every contender, and so shrink the ratios. */
function check({ served, turns, length }, body) {
  if (served > turns) return "it asked again after the answer";
  if (body.length <= length) return `request ${served + 1} is no longer than the one before`;
  if (served > 0 && !body.subarray(-END_BYTES).includes(resultOf(served)))
    return `request ${served + 1} lacks the last result`;
  if (served < turns) return undefined;
  const { messages, tools } = JSON.parse(body);
  const results = messages.filter(({ role }) => role === "tool");
  const isWhole =
    tools[0].function.name === TOOL.name &&
    messages.filter(({ tool_calls }) => tool_calls?.length === 1).length === turns &&
    results.length === turns &&
    results.every(({ content }, index) => content.includes(resultOf(index + 1)));
  return isWhole ? undefined : "the last request does not hold the whole conversation";
}

function choiceAt(turn, turns) {
  if (turn > turns) return { message: { role: "assistant", content: "Done." }, finish_reason: "stop" };
  const called = { name: TOOL.name, arguments: JSON.stringify({ n: turn }) };
  const call = { index: 0, id: `call_${turn}`, type: "function", function: called };
  return { message: { role: "assistant", content: null, tool_calls: [call] }, finish_reason: "tool_calls" };
}

function answer(body, response) {
  conversation.problem ??= check(conversation, body);
  conversation.length = body.length;
  const { message, finish_reason } = choiceAt(++conversation.served, conversation.turns);
  const reply = (choice) =>
    JSON.stringify({
      id: `reply_${conversation.served}`,
      created: 1,
      model: "instant",
      choices: [{ index: 0, finish_reason, ...choice }],
      usage: USAGE,
    });
  // The options come before the messages or after them.
  if ([body.subarray(0, END_BYTES), body.subarray(-END_BYTES)].some((end) => end.includes('"stream":true'))) {
    response.setHeader("content-type", "text/event-stream");
    response.end(`data: ${reply({ delta: message })}\n\ndata: [DONE]\n\n`);
  } else {
    response.setHeader("content-type", "application/json");
    response.end(reply({ message }));
  }
}

const server = createServer((request, response) => {
  const chunks = [];
  request.on("data", (chunk) => chunks.push(chunk));
  request.on("end", () => answer(Buffer.concat(chunks), response));
});
server.listen(0, "127.0.0.1", () => process.send({ url: `http://127.0.0.1:${server.address().port}/v1` }));
process.on("message", ({ turns }) => {
  process.send(conversation ?? {});
  conversation = { turns, served: 0, length: 0 };
});
process.on("disconnect", () => process.exit());
