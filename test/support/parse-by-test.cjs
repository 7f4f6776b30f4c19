// Loaded into a `postern serve` that a unit test starts. In place of the parser's process it gets a socket to the test's own.
const { EventEmitter } = require('node:events');
const children = require('node:child_process');

const { spawn } = children;
children.spawn = (program, args, options) => {
  if (!args.at(-1).endsWith('config-parser.js')) return spawn(program, args, options);
  const socket = require('node:net').connect({ path: process.env.POSTERN_TEST_PARSER, allowHalfOpen: true });
  const child = Object.assign(new EventEmitter(), { stdin: socket, stdout: socket });
  socket.on('close', () => child.emit('close', socket.readableEnded ? 0 : 1));
  return child;
};
