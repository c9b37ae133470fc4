/** The engine words its remedies for the command line. These suit a form, a request and a library call alike. */
const REWORDED: readonly (readonly [RegExp, string])[] = [
  [/ Give each as --input NAME=VALUE\.$/, " Correct that and try again."],
  [/ Reply with --input answer=TEXT\.$/, ' Give the input "answer".'],
  [/--input (\S+)=VALUE(?= --input |\.$)/g, 'the input "$1"'],
  [/ with a --reason that /, " with a reason that "],
  [/^ {2}--run-id (\S+) --step (".*") --call /gm, "  run $1, step $2, callId "],
  [/^ {2}--run-id (\S+) --step /gm, "  run $1, step "],
  [
    / Leave --step out to let it go on, or start it afresh with --step (.*)\.$/,
    ' Retry the run to let it go on, or its step "$1" to start afresh.',
  ],
  [/ Name that step instead, or leave --step out\.$/, " Retry that step instead, or the whole run."],
  [/ See (its steps|how it stands) with status\.$/, " Look at the run again."],
  [/ See what is queued with "dagwright queues"\.$/, " Look at the queues again."],
  [/ Use "dagwright (\w+) --run-id \S+"\.$/, " That is the run to $1."],
  [/ End it with "dagwright stop --run-id \S+"\.$/, " Stop it instead."],
];

export function withoutFlags(message: string): string {
  return REWORDED.reduce((text, [remedy, reworded]) => text.replace(remedy, reworded), message);
}
