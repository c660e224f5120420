// Ends the handler's process if the server is killed while a handler is in an endless loop. This
// needs a thread of its own, because the main thread is the one that is stuck.

import process from "node:process";

const server = process.ppid;
setInterval(() => process.ppid === server || Deno.kill(Deno.pid, "SIGKILL"), 500);
