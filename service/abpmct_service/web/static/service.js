// Requests to the service, which wait their turn when it asks them to.

import { $ } from "./elements.js";

/** The token lasts as long as the tab. It is no cookie, so another site cannot send it. */
export const token = {
  get: () => sessionStorage.getItem("abpmct-token"),
  set: (value) => sessionStorage.setItem("abpmct-token", value),
  clear: () => sessionStorage.removeItem("abpmct-token"),
};

let waiting = 0;

/** Says why, for as long as any request waits. */
async function wait(seconds, reason, signal) {
  const notices = [$("waiting"), $("editor-waiting")];
  for (const notice of notices) notice.textContent = `Waiting for the service: ${reason.replace(/; try again.*/, "")}.`;
  waiting += 1;
  await new Promise((resolve) => {
    // Requests that were refused together do not come back together.
    setTimeout(resolve, 1000 * seconds * (1 + Math.random() / 2));
    signal?.addEventListener("abort", resolve, { once: true });
  });
  if (!--waiting) for (const notice of notices) notice.textContent = "";
}

/** Options are `fetch`'s, and `query`. Paths are relative, so that a proxy may add a prefix. */
export async function request(path, { query = {}, headers, ...options } = {}) {
  for (;;) {
    const all = { Authorization: `Bearer ${token.get()}`, "Content-Type": "application/json", ...headers };
    const url = `v1/${path}?${new URLSearchParams(query)}`;
    const response = await fetch(url, { ...options, headers: all, cache: "no-store" }).catch(() => {
      throw new Error("The service does not answer.");
    });
    if (response.ok) return response;
    const { status } = response, refusal = await response.json().catch(() => ({}));
    const detail = refusal.detail ?? `The service answered ${status}.`, seconds = Number(response.headers.get("Retry-After"));
    if (!(seconds > 0 && (status === 429 || status === 503))) {
      throw Object.assign(new Error(detail), { status, problems: refusal.problems ?? [] });
    }
    await wait(seconds, detail, options.signal);
  }
}

export const get = async (path, query, signal) => (await request(path, { query, signal })).json();
export const post = (path, body, options) => request(path, { method: "POST", body, ...options });

/** For a job that may not be there. */
export const findJob = (id, signal) => get(`jobs/${id}`, {}, signal).catch((error) => {
  if (error.status !== 404 && error.status !== 422) throw error;
});
