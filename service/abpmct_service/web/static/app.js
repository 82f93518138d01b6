// Signing in, the list of jobs, and the state of the chosen one.

import { $, count, download, element, fillList, get, jobTitle, post, token } from "./common.js";
import { Explorer } from "./explorer.js";
import { setUpForm } from "./form.js";

const PAGE = 25;
const BUSY_MS = 1000, IDLE_MS = 4000;

let user = null, offset = 0, explorer = null, timer = 0, round = 0;

const unfinished = (job) => job.status === "queued" || job.status === "running";
const chosenId = () => location.hash.match(/^#([\w-]+)$/)?.[1];

function duration(seconds) {
  if (seconds < 90) return `${Math.ceil(seconds)} s`;
  return seconds < 5400 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

function jobItem(job) {
  const troubles = [
    job.tasks.failed && `${job.tasks.failed} failed`,
    job.warnings.length && count(job.warnings.length, "warning"),
  ].filter(Boolean).join(" · ");
  return element("li", {}, element("a", { href: `#${job.id}`, ariaCurrent: job.id === chosenId() },
    element("b", {}, jobTitle(job)),
    element("span", { className: `status ${job.status}` }, job.status),
    element("small", { className: "quiet" },
      `${job.kind} · ${job.owner} · ${job.tasks.done}/${job.tasks.total}`,
      troubles && element("span", { className: "warn" }, ` · ${troubles}`)),
    unfinished(job) && element("progress", { value: job.progress })));
}

function showJobs({ items, total }) {
  const list = $("jobs");
  const wanted = items.length ? items.map(jobItem) : [element("li", { className: "quiet" }, "No jobs yet.")];
  // Only what has changed is replaced, so that a click or the keyboard's focus is not lost.
  wanted.forEach((item, index) => {
    const shown = list.children[index];
    if (!shown) list.append(item);
    else if (shown.isEqualNode(item)) return;
    else if (!shown.firstChild.href || shown.firstChild.href !== item.firstChild.href) shown.replaceWith(item);
    else {
      shown.firstChild.ariaCurrent = item.firstChild.ariaCurrent;
      shown.firstChild.replaceChildren(...item.firstChild.childNodes);
    }
  });
  while (list.children.length > wanted.length) list.lastChild.remove();
  $("pages").hidden = total <= PAGE && !offset;
  $("range").textContent = `${offset + 1}–${offset + items.length} of ${total}`;
  $("newer").disabled = !offset;
  $("older").disabled = offset + PAGE >= total;
}

function showJob(job) {
  $("job").hidden = !job;
  $("welcome").hidden = Boolean(job);
  if (explorer?.id !== job?.id) {
    explorer?.close();
    explorer = job && new Explorer(job.id);
    $("job-error").textContent = "";
  }
  if (!job) return;
  const { total, done, cached, failed } = job.tasks, mayChange = user.admin || job.owner === user.name;
  $("title").textContent = jobTitle(job);
  Object.assign($("status"), { textContent: job.status, className: `status ${job.status}` });
  $("about").textContent = [
    `${job.kind} ${job.id}`, job.owner, new Date(job.created).toLocaleString(),
    `${done} of ${count(total, "task")} done`, cached && `${cached} reused`, failed && `${failed} failed`,
    unfinished(job) && job.seconds_left && `about ${duration(job.seconds_left)} left`,
  ].filter(Boolean).join(" · ");
  Object.assign($("progress"), { value: job.progress, hidden: !unfinished(job) });
  $("cancel").hidden = !mayChange || !unfinished(job);
  $("retry").hidden = !mayChange || unfinished(job) || (job.status === "done" && !job.failures.length);
  fillList($("warnings"), job.warnings);
  fillList($("failures"), job.failures.map(({ point, error }) => (point ? `At ${point}: ${error}` : error)));
  explorer.update(job);
}

function showCluster({ slots, running, queued, problem, workers }) {
  $("cluster").textContent = `${count(slots, "worker")} · ${running} running · ${queued} queued`;
  const refused = workers.filter((worker) => worker.problem);
  const refusal = refused.length && `${count(refused.length, "worker")} without tasks. ${refused[0].name}: ${refused[0].problem}`;
  $("trouble").textContent = problem || refusal || "";
}

async function chosenJob() {
  $("welcome").textContent = chosenId() ? "There is no such job." : "Choose a job, or start a new solve.";
  return chosenId() && get(`jobs/${chosenId()}`).catch((error) => {
    if (error.status !== 404 && error.status !== 422) throw error;
  });
}

async function refresh() {
  clearTimeout(timer);
  if (!user || document.hidden) return;
  const mine = ++round, query = { limit: PAGE, offset, ...($("mine").checked && { owner: user.name }) };
  let pause = BUSY_MS;
  try {
    const [page, cluster, job] = await Promise.all([get("jobs", query), get("cluster"), chosenJob()]);
    if (mine !== round) return;
    showJobs(page);
    showCluster(cluster);
    showJob(job);
    if (!page.items.some(unfinished) && !(job && unfinished(job))) pause = IDLE_MS;
  } catch (error) {
    if (mine !== round) return;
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
  round += 1;
  token.clear();
  $("solve").close();
  $("jobs").replaceChildren();
  showJob();
  showAccount(message);
}

async function signIn(value) {
  const refused = "The service does not know this token.";
  if (!/^[!-~]+$/.test(value)) return signOut(refused);
  token.set(value);
  try {
    user = await get("me");
  } catch (error) {
    return error.status === 401 ? signOut(refused) : showAccount(error.message);
  }
  $("sign-in").reset();
  showAccount();
  refresh();
}

function jobButton(button, action) {
  $(button).onclick = async () => {
    $("job-error").textContent = "";
    await action(explorer.id).catch((error) => { $("job-error").textContent = error.message; });
    refresh();
  };
}

function turnTo(first) {
  offset = first;
  refresh();
}

jobButton("cancel", (id) => post(`jobs/${id}/cancel`));
jobButton("retry", (id) => post(`jobs/${id}/retry`));
jobButton("get-csv", () => explorer.downloadCurves());
jobButton("get-netcdf", (id) => download(`${id}.nc`, `jobs/${id}/result.nc`));
jobButton("get-spec", (id) => download(`${id}.json`, `jobs/${id}/spec`));
$("mine").onchange = () => turnTo(0);
$("newer").onclick = () => turnTo(offset - PAGE);
$("older").onclick = () => turnTo(offset + PAGE);
$("sign-out").onclick = () => signOut();
$("sign-in").onsubmit = (event) => {
  event.preventDefault();
  signIn(event.target.token.value.trim());
};
window.onhashchange = document.onvisibilitychange = refresh;
setUpForm((job) => {
  offset = 0;
  location.hash = job.id;
});
if (token.get()) signIn(token.get());
else showAccount();
