// Ends the handler's process if the server is killed while a handler spins. This needs a thread,
// since the one that would hear of the server's end is the one that is stuck.

import process from "node:process";

const server = process.ppid;
setInterval(() => process.ppid === server || Deno.kill(Deno.pid, "SIGKILL"), 500);
