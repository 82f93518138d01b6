// Signing in, and keeping the page up with the service.

import { readAddress } from "./address.js";
import { loadDescription } from "./description.js";
import { closeEditor, setUpEditor } from "./editor.js";
import { $ } from "./elements.js";
import { setUpJob, showJob } from "./job.js";
import { readJobs, setUpList, showJobs, showNewest } from "./list.js";
import { findJob, get, token } from "./service.js";
import { count, unfinished } from "./words.js";

const BUSY_MS = 1000, IDLE_MS = 4000;

let user = null, timer = 0, round = new AbortController();

function showCluster({ slots, running, queued, problem, workers, draining }) {
  $("cluster").textContent = `${count(slots, "worker")} · ${running} running · ${queued} queued${draining ? " · draining, so no task starts" : ""}`;
  const refused = workers.filter((worker) => worker.problem);
  const refusal = refused.length && `${count(refused.length, "worker")} without tasks. ${refused[0].name}: ${refused[0].problem}`;
  $("trouble").textContent = problem || refusal || "";
}

async function refresh() {
  clearTimeout(timer);
  if (!user || document.hidden) return;
  round.abort();
  const { signal } = (round = new AbortController()), { id } = readAddress();
  let pause = BUSY_MS;
  try {
    const [page, cluster, job] = await Promise.all([readJobs(user, signal), get("cluster", {}, signal), id && findJob(id, signal)]);
    if (signal.aborted) return;
    showJobs(page, id);
    showCluster(cluster);
    showJob(job, user);
    $("welcome").textContent = id ? "There is no such job." : "Choose a job, or start a new one.";
    if (!page.items.some(unfinished) && !(job && unfinished(job))) pause = IDLE_MS;
  } catch (error) {
    if (signal.aborted) return;
    if (error.status === 401) return signOut("This token is no longer valid.");
    $("trouble").textContent = `${error.message} Trying again…`;
  }
  timer = setTimeout(refresh, pause);
}

function showAccount(message = "") {
  document.querySelector("main").hidden = $("account").hidden = !user;
  $("sign-in").hidden = Boolean(user);
  $("sign-in-error").textContent = message;
  $("user").textContent = user?.name ?? "";
  $("cluster").textContent = $("trouble").textContent = "";
}

function signOut(message) {
  user = null;
  round.abort();
  token.clear();
  closeEditor();
  $("jobs").replaceChildren();
  showJob();
  showAccount(message);
}

async function signIn(value) {
  const refused = "The service does not know this token.";
  if (!/^[!-~]+$/.test(value)) return signOut(refused);
  token.set(value);
  try {
    [user] = await Promise.all([get("me"), loadDescription()]);
  } catch (error) {
    return error.status === 401 ? signOut(refused) : showAccount(error.message);
  }
  $("sign-in").reset();
  showAccount();
  refresh();
}

$("sign-out").onclick = () => signOut();
$("sign-in").onsubmit = (event) => {
  event.preventDefault();
  signIn(event.target.token.value.trim());
};
window.onhashchange = document.onvisibilitychange = refresh;
setUpList(refresh);
setUpJob(refresh);
setUpEditor((job) => {
  showNewest();
  location.hash = job.id;
});
if (token.get()) signIn(token.get());
else showAccount();
