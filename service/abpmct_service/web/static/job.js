// The chosen job: its state, and what can be done with it.

import { openEditor } from "./editor.js";
import { $, fillList, save } from "./elements.js";
import { Explorer } from "./explorer.js";
import { get, post, request } from "./service.js";
import { count, duration, jobTitle, size, unfinished } from "./words.js";

let explorer = null;

/** Without a job, shows none. */
export function showJob(job, user) {
  $("job").hidden = !job;
  $("welcome").hidden = Boolean(job);
  document.body.classList.toggle("with-job", Boolean(job));
  if (explorer?.id !== job?.id) {
    explorer?.close();
    explorer = job && new Explorer(job.id);
    $("job-error").textContent = "";
    scrollTo(0, 0);
  }
  if (!job) return;
  const { total, done, cached, failed } = job.tasks, mayChange = user.admin || job.owner === user.name;
  $("title").textContent = jobTitle(job);
  Object.assign($("status"), { textContent: job.status, className: `status ${job.status}` });
  $("about").textContent = [
    `${job.kind} ${job.id}`, job.owner, new Date(job.created).toLocaleString(),
    `${done} of ${count(total, "task")} done`, cached && `${cached} reused`, failed && `${failed} failed`,
    unfinished(job) && job.seconds_left && `about ${duration(Math.ceil(job.seconds_left))} left`,
  ].filter(Boolean).join(" · ");
  Object.assign($("progress"), { value: job.progress, hidden: !unfinished(job) });
  $("cancel").hidden = !mayChange || !unfinished(job);
  $("retry").hidden = !mayChange || unfinished(job) || (job.status === "done" && !job.failures.length);
  $("delete").hidden = !mayChange;
  fillList($("warnings"), job.warnings);
  fillList($("failures"), job.failures.map(({ point, error }) => (point ? `At ${point}: ${error}` : error)));
  explorer.update(job);
}

async function download(name, path) {
  let received = 0;
  const counted = new TransformStream({
    transform(piece, stream) {
      $("downloading").textContent = `${name}: ${size((received += piece.length))}`;
      stream.enqueue(piece);
    },
  });
  $("downloading").textContent = `The service is writing ${name}…`;
  try {
    save(name, await new Response((await request(path)).body.pipeThrough(counted)).blob());
  } finally {
    $("downloading").textContent = "";
  }
}

async function remove(id) {
  if (!confirm(`Delete “${$("title").textContent}” and its result?`)) return;
  await request(`jobs/${id}`, { method: "DELETE" });
  location.hash = "";
}

export function setUpJob(refresh) {
  const actions = {
    cancel: (id) => post(`jobs/${id}/cancel`),
    retry: (id) => post(`jobs/${id}/retry`),
    delete: remove,
    edit: async (id) => openEditor(await get(`jobs/${id}/spec`)),
    "get-picture": () => explorer.savePicture("png"),
    "get-svg": () => explorer.savePicture("svg"),
    "get-csv": () => explorer.saveCurves(),
    "get-netcdf": (id) => download(`${id}.nc`, `jobs/${id}/result.nc`),
    "get-spec": (id) => download(`${id}.json`, `jobs/${id}/spec`),
  };
  for (const [name, action] of Object.entries(actions)) {
    $(name).onclick = async ({ target }) => {
      if (target.ariaBusy) return;
      target.ariaBusy = true;
      $("job-error").textContent = "";
      await action(explorer.id).catch((error) => {
        $("job-error").textContent = error.message;
        $("job-error").scrollIntoView({ block: "nearest" });
      });
      target.ariaBusy = null;
      refresh();
    };
  }
}
