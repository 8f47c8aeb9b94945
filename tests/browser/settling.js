// Runs before a page's own scripts, and tells the tests when the page has come to rest.
(() => {
  const LONGEST_DEBOUNCE = 300; // Milliseconds. Longer timers belong to tooltips and the like.
  const [RERUN, NEW_SESSION, SCRIPT_FINISHED] = [11, 4, 6]; // Fields of Streamlit's protocol buffers.
  const FINISHED_EARLY = 2;
  const timers = new Set();
  let run = "finished";
  window.runsAskedFor = 0;

  // The outer fields of a message, each with its number or its length.
  function fields(data) {
    const bytes = ArrayBuffer.isView(data) ? data : new Uint8Array(data);
    const found = new Map();
    let at = 0;
    const varint = () => (bytes[at] < 128 ? bytes[at++] : bytes[at++] - 128 + 128 * varint());
    while (at < bytes.length) {
      const tag = varint();
      const value = varint();
      found.set(tag >> 3, value);
      if (tag % 8 === 2) at += value;
    }
    return found;
  }

  window.WebSocket = class extends WebSocket {
    constructor(...given) {
      super(...given);
      this.addEventListener("message", ({ data }) => {
        const message = fields(data);
        if (message.has(NEW_SESSION)) run = "begun";
        const isOver = message.has(SCRIPT_FINISHED) && message.get(SCRIPT_FINISHED) !== FINISHED_EARLY;
        if (isOver && run === "begun") run = "finished";
      });
    }

    send(data) {
      if (fields(data).has(RERUN)) {
        run = "asked for";
        window.runsAskedFor++;
      }
      super.send(data);
    }
  };

  const { setTimeout: start, clearTimeout: cancel } = window;
  window.setTimeout = (action, delay = 0, ...given) => {
    const timer = start(() => (timers.delete(timer), action(...given)), delay);
    if (delay <= LONGEST_DEBOUNCE) timers.add(timer);
    return timer;
  };
  window.clearTimeout = (timer) => (timers.delete(timer), cancel(timer));

  const STILL_TO_COME = [
    "[data-testid=stApp]:not([data-test-script-state=notRunning])",
    "[data-testid=stSkeleton]",
    "[data-testid=stPlotlyChart]:not(:has(.main-svg))",
  ].join();

  // With no graphics card, a pulsing placeholder takes as much of the processor as the page's own work.
  const still = new CSSStyleSheet();
  still.replaceSync(`*, ::before, ::after {
    animation-duration: 0s !important;
    animation-iteration-count: 1 !important;
    transition-duration: 0s !important;
  }`);
  document.adoptedStyleSheets.push(still);

  function finishAnimations() {
    const willEnd = (own) => own.playState === "running" && isFinite(own.effect.getComputedTiming().endTime);
    return document.getAnimations().filter(willEnd).map((own) => own.finish()).length;
  }

  function awaited() {
    if (run !== "finished") return `a run that was ${run}`;
    if (timers.size) return "a timer";
    if (finishAnimations()) return "an animation";
    return document.querySelector(STILL_TO_COME)?.dataset.testid;
  }

  window.drawn = () => new Promise((done) => requestAnimationFrame(() => requestIdleCallback(done, { timeout: 200 })));

  window.settled = async (patience) => {
    const deadline = performance.now() + patience;
    for (let quietFrames = 0; quietFrames < 2; ) {
      await (awaited() ? new Promise((done) => start(done, 20)) : window.drawn());
      quietFrames = awaited() ? 0 : quietFrames + 1;
      if (performance.now() > deadline) throw new Error(`The page still waits for ${awaited()}.`);
    }
  };
})();
