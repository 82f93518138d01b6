// The list of jobs, with its search and its pages.

import { isId } from "./address.js";
import { kinds } from "./description.js";
import { $, element } from "./elements.js";
import { findJob, get } from "./service.js";
import { count, jobTitle, unfinished } from "./words.js";

const PAGE = 25, TYPING_MS = 250;

let offset = 0, typing = 0;

function filters(user) {
  const name = $("search").value.trim(), kind = $("kind").value;
  return { ...(name && { name }), ...(kind && { kind }), ...($("mine").checked && { owner: user.name }) };
}

export async function readJobs(user, signal) {
  const chosen = filters(user), page = await get("jobs", { limit: PAGE, offset, ...chosen }, signal);
  if (offset && !page.items.length) { // The last jobs of this page were deleted.
    offset = 0;
    return readJobs(user, signal);
  }
  const byId = !page.total && chosen.name && isId(chosen.name) && await findJob(chosen.name, signal);
  return { ...(byId ? { items: [byId], total: 1 } : page), filtered: Object.keys(chosen).length > 0 };
}

function jobItem(job, chosenId) {
  const troubles = [
    job.tasks.failed && `${job.tasks.failed} failed`,
    job.warnings.length && count(job.warnings.length, "warning"),
  ].filter(Boolean).join(" · ");
  return element("li", {}, element("a", { href: `#${job.id}`, ariaCurrent: job.id === chosenId },
    element("b", {}, jobTitle(job)),
    element("span", { className: `status ${job.status}` }, job.status),
    element("small", { className: "quiet" },
      `${job.kind} · ${job.owner} · ${job.tasks.done}/${job.tasks.total}`,
      troubles && element("span", { className: "warn" }, ` · ${troubles}`)),
    unfinished(job) && element("progress", { value: job.progress })));
}

export function showJobs({ items, total, filtered }, chosenId) {
  const list = $("jobs"), none = element("li", { className: "quiet" }, filtered ? "No job matches." : "No jobs yet.");
  const wanted = items.length ? items.map((job) => jobItem(job, chosenId)) : [none];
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
  if ($("kind").length === 1) $("kind").append(...[...kinds().keys()].map((kind) => element("option", {}, kind)));
  $("pages").hidden = total <= PAGE;
  $("range").textContent = `${offset + 1}–${offset + items.length} of ${total}`;
  $("newer").disabled = !offset;
  $("older").disabled = offset + PAGE >= total;
}

export function showNewest() {
  offset = $("jobs").scrollTop = 0;
  $("search").value = $("kind").value = "";
}

export function setUpList(refresh) {
  const turnTo = (first) => {
    offset = Math.max(first, 0);
    $("jobs").scrollTop = 0;
    refresh();
  };
  $("mine").onchange = $("kind").onchange = () => turnTo(0);
  $("newer").onclick = () => turnTo(offset - PAGE);
  $("older").onclick = () => turnTo(offset + PAGE);
  $("search").oninput = () => {
    clearTimeout(typing);
    typing = setTimeout(turnTo, TYPING_MS, 0);
  };
}
