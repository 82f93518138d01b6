// From what is written to a job: first its estimate, and on request the job itself.

import { $, element, fillList } from "./elements.js";
import { post } from "./service.js";
import { count, duration, size } from "./words.js";

const TYPING_MS = 400;
/** From here on, a job's cost is shown as a warning. */
const COSTLY_HOURS = 24;

function complain(problems) {
  fillList($("editor-errors"), problems.map(({ field, message }) => (field ? `${field}: ${message}` : message)));
  for (const input of $("editor").querySelectorAll("[name]")) {
    const wrong = problems.some(({ field }) => `${field}.`.startsWith(`${input.name}.`));
    input.ariaInvalid = wrong;
    if (wrong) input.closest("details")?.setAttribute("open", "");
  }
}

function showEstimate({ tasks, cached_tasks: cached, core_hours: hours, memory_bytes: memory, stored_bytes: stored, warnings }) {
  const figures = [
    count(tasks, "task") + (cached ? `, ${cached} computed before` : ""),
    hours ? `about ${duration(3600 * hours)} of one core` : "no computing",
    `${size(memory)} of memory`,
    `${size(stored)} to store`,
  ];
  $("estimate").replaceChildren(element("b", {}, "Estimate "), element("span", { className: hours > COSTLY_HOURS ? "warn" : "" }, figures.join(" · ")));
  fillList($("editor-warnings"), warnings);
}

const newKey = () => crypto.getRandomValues(new Uint32Array(4)).join("-");

export class Submission {
  /** `written()` gives the job's `text`, its `files`, and the `problems` that are known already. */
  constructor(written) {
    Object.assign(this, { written, round: new AbortController() });
  }

  stop() {
    clearTimeout(this.timer);
    this.round.abort();
    this.round = new AbortController();
    this.ready = undefined;
  }

  /** Nothing can be submitted until the estimate of what is now written has been shown. */
  outdate(delay = TYPING_MS) {
    this.stop();
    $("submit").disabled = true;
    $("estimate").textContent = "Estimating…";
    this.timer = setTimeout(() => this.attempt((signal) => this.estimate(signal)), delay);
  }

  async attempt(step) {
    const { signal } = this.round;
    try {
      return await step(signal);
    } catch (error) {
      if (signal.aborted) return undefined;
      if (!this.ready) $("estimate").textContent = "";
      fillList($("editor-warnings"), []);
      return complain(error.problems?.length ? error.problems : [{ message: error.message }]);
    } finally {
      if (!signal.aborted) $("submit").disabled = false;
    }
  }

  async estimate(signal) {
    const { text, files, problems } = await this.written();
    if (problems.length) throw Object.assign(new Error(), { problems });
    // It stays text, as JavaScript would round a long seed and sort species that are named by numbers.
    const body = await (await post("read", JSON.stringify({ text, files }), { signal })).text();
    const estimate = await (await post("estimate", body, { signal })).json();
    if (signal.aborted) return;
    complain([]);
    showEstimate(estimate);
    this.ready = { body, key: newKey() };
  }

  /** Gives the job. If there is no estimate, asks for one again and gives nothing. */
  async submit() {
    if (!this.ready) return this.outdate(0);
    const { body, key } = this.ready;
    $("submit").disabled = true;
    // With the key, pressing again after a lost answer makes no second job.
    return this.attempt(async (signal) => (await post("jobs", body, { signal, headers: { "Idempotency-Key": key } })).json());
  }
}
