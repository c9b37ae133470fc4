// Preloaded wherever a cloud's sign-in runs, so that a mistake in a test cannot reach a real host.
const { Socket } = require("node:net");

const { connect } = Socket.prototype;
Socket.prototype.connect = function (...given) {
  const [first, second] = given.flat();
  const host = typeof first === "object" ? first.host : second;
  if (host === "127.0.0.1") return connect.apply(this, given);
  process.stderr.write(`A connection to ${host} was stopped: tests stay on loopback.\n`);
  process.exit(70);
};
