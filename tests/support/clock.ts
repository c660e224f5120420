// A clock that stands still until the test moves it. It governs `Date`, `performance.now` and the
// timers that the product sets. The databases, their drivers and the tests' own waits stay on real
// time.

import { setImmediate } from "node:timers/promises";
import { defer } from "./tools.ts";
import { deadline, sleep } from "./wait.ts";

const ROOT = new URL("../..", import.meta.url).href;
/** A store's driver waits for locks, which only real time can free. */
const DRIVERS = "src/store/drivers/";

const clocks = new WeakMap();
const io = { started: 0, ended: 0 };

/**
 * Keeps the clock from running on until `promise` has settled, and returns that promise. The calls
 * of `fetch`, of `crypto.subtle` and of a store from `openStore` are counted already.
 */
export function underWay(promise) {
  const end = () => void io.ended++;
  io.started++;
  promise.then(end, end);
  return promise;
}

/**
 * Stops the clock until the test ends. Timers that were set earlier stay real, so call this before
 * starting a worker. A second call gives the same clock.
 */
export function useClock(t) {
  if (!clocks.has(t)) clocks.set(t, createClock(t));
  return clocks.get(t);
}

function createClock(t) {
  const { setTimeout, setInterval, clearTimeout, fetch } = globalThis;
  const timers = new Map();
  let now = Math.ceil(performance.now());
  let dateOffset = Date.now() - now;
  let hasEnded = false;
  defer(t, () => hasEnded = true);

  function replace(object, name, value) {
    const real = object[name];
    object[name] = value;
    defer(t, () => object[name] = real);
  }

  const timerSetter = (real, repeats) => (callback, ms = 0, ...args) => {
    const path = callerPath();
    const isProduct = path && !path.startsWith("tests/") && !path.startsWith(DRIVERS);
    if (!isProduct) return real(callback, ms, ...args);
    return addTimer(() => callback(...args), ms, repeats);
  };

  function addTimer(callback, ms, repeats) {
    const timer = { at: now + ms, fire };
    function fire() {
      if (repeats) timer.at = now + Math.max(ms, 1);
      else clear(handle);
      callback();
    }
    // The handle is a real timer. It ends a wait of no time, and it takes over when the test ends,
    // so that no clean-up hangs.
    const handle = setInterval(() => (hasEnded || timer.at <= now) && fire(), ms);
    timers.set(handle, timer);
    return handle;
  }

  function clear(handle) {
    timers.delete(handle);
    clearTimeout(handle);
  }

  /** Moves on to the earliest timer that is due by `end`, and fires it. False if there is none. */
  function fireNext(end) {
    const [next] = [...timers.values()].filter(({ at }) => at <= end).sort((a, b) => a.at - b.at);
    if (!next) return false;
    now = Math.max(now, next.at);
    next.fire();
    return true;
  }

  const realNow = performance.now.bind(performance);
  replace(performance, "now", () => callerPath()?.startsWith(DRIVERS) ? realNow() : now);
  replace(Date, "now", () => Math.floor(dateOffset + now));
  const construct = (real, args, target) =>
    Reflect.construct(real, args.length ? args : [Date.now()], target);
  replace(globalThis, "Date", new Proxy(Date, { construct }));
  replace(globalThis, "setTimeout", timerSetter(setTimeout, false));
  replace(globalThis, "setInterval", timerSetter(setInterval, true));
  replace(globalThis, "clearTimeout", clear);
  replace(globalThis, "clearInterval", clear);
  // A request is under way until the last byte of its reply has come.
  const followBody = (response) => (underWay(response.clone().arrayBuffer()), response);
  replace(globalThis, "fetch", (...args) => underWay(fetch(...args).then(followBody)));
  for (const name of ["digest", "importKey", "sign", "verify"]) {
    const real = crypto.subtle[name].bind(crypto.subtle);
    replace(crypto.subtle, name, (...args) => underWay(real(...args)));
  }

  return {
    /** Waits on this clock, for a fake service that takes time to answer. */
    sleep: (ms) => new Promise((resolve) => addTimer(resolve, ms, false)),

    /** Lets `ms` pass. Each timer fires at its own time, once all the I/O before it has ended. */
    async advance(ms) {
      const end = now + ms;
      do await settle(); while (fireNext(end));
      now = Math.max(now, end);
    },

    /**
     * Runs from timer to timer, as `advance` does, until a promise settles or a probe gives
     * something truthy. It returns that result, and leaves the clock at that moment.
     */
    async runUntil(goal) {
      const promise = typeof goal === "function" ? undefined : Promise.resolve(goal);
      let hasSettled = false;
      promise?.finally(() => hasSettled = true).catch(() => {});
      const keepWaiting = deadline(goal);
      while (keepWaiting()) {
        await settle();
        if (hasSettled) return await promise;
        const value = !promise && await goal();
        if (value) return value;
        if (io.started > io.ended || !fireNext(Infinity)) await sleep(5);
      }
    },

    /**
     * Lets `ms` pass at once, whatever is under way, as it does for a process that was frozen. The
     * timers that are then overdue fire once each, in order.
     */
    jump(ms) {
      now += ms;
      while (fireNext(now));
    },

    /** Sets `Date` alone, as setting a machine's clock does. No timer comes any nearer. */
    setDate(time) {
      dateOffset = time - now;
    },
  };
}

/** Waits until no I/O is under way, and a few turns of the event loop have started none. */
async function settle() {
  const keepWaiting = deadline("the I/O that is under way");
  for (let quietTurns = 0; quietTurns < 3 && keepWaiting();) {
    const { ended } = io;
    await (io.started > ended ? sleep(1) : setImmediate());
    quietTurns = io.started > ended ? 0 : quietTurns + 1;
  }
}

/** Where in the checkout the clock was called from, if anywhere. `sleep` acts for its caller. */
function callerPath() {
  const caller = new Error().stack.split("\n").slice(1)
    .find((frame) => !/\/(support\/clock|core\/timing)\.ts|<anonymous>\)/.test(frame));
  return caller?.split(ROOT)[1];
}
