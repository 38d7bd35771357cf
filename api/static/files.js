// Analysing files or folders that are dropped on the page, or chosen.

import { $, attempt, count, element, pill, say, showReport } from "./common.js";
import { describe, showResult } from "./result.js";

let busy = false;
let savedUrls = [];

/** Each file under a dropped entry, with its path. The names of folders help to sort the frames. */
async function walk(entry) {
  if (entry.isFile) return [[entry.fullPath.slice(1), await new Promise((...callbacks) => entry.file(...callbacks))]];
  const reader = entry.createReader();
  let found = [];
  // A folder is read in batches, until an empty one comes.
  for (let batch; (batch = await new Promise((...callbacks) => reader.readEntries(...callbacks))).length; ) {
    found = found.concat(...(await Promise.all(batch.map(walk))));
  }
  return found;
}

/** Unlike fetch, this tells how far the upload has got. */
function post(form, files) {
  return new Promise((resolve, reject) => {
    const sending = Object.assign(new XMLHttpRequest(), { responseType: "json" });
    sending.upload.onprogress = ({ loaded, total }) => ($("upload-progress").value = loaded / total);
    sending.upload.onload = () => {
      $("upload-stage").textContent = `Analysing ${files}…`;
      $("upload-progress").removeAttribute("value");
    };
    sending.onerror = () => reject(new Error("The upload broke off. The service may be down, or the files over its limit."));
    sending.onload = () =>
      sending.status === 200 ? resolve(sending.response) : reject(new Error(sending.response?.detail ?? `The service answered ${sending.status}.`));
    $("upload-stage").textContent = `Sending ${files}…`;
    sending.open("POST", "v1/analyze/auto?reply=summary");
    sending.send(form);
  });
}

function show(summary, title) {
  savedUrls.forEach(URL.revokeObjectURL);
  // The service keeps nothing of an upload, so these are the only copies.
  savedUrls = [summary.report, summary.results].map((text) => URL.createObjectURL(new Blob([text], { type: "application/octet-stream" })));
  const link = { href: savedUrls[0], download: "report.html", textContent: "Save the report" };
  const bar = element(
    "div",
    { className: "bar" },
    element("h2", {}, title),
    pill(summary.answer.verdict),
    element("a", { href: savedUrls[1], download: "results.json" }, "Save results.json"),
    element("button", { onclick: () => showReport(title, link, () => summary.report) }, "Open report"),
    element("button", { onclick: () => showResult("analysed", []) }, "Close"),
  );
  showResult("analysed", [bar, ...describe(summary, JSON.parse(summary.results))]);
  $("analysed").focus();
}

async function analyse(listing) {
  if (busy) return say("files-error", "Wait until the files that were sent before have been analysed.");
  busy = true;
  showResult("analysed", []);
  await attempt("files-error", async () => {
    const files = (await listing).filter(([path]) => !path.split("/").some((part) => part.startsWith(".")));
    if (!files.length) throw new Error("There are no files in that.");
    const form = new FormData($("file-options"));
    for (const [path, file] of files) form.append("paths", file, path);
    $("uploading").hidden = false;
    $("uploading").scrollIntoView({ block: "nearest" });
    const tops = new Set(files.map(([path]) => path.split("/")[0]));
    const number = count(files.length, "file");
    show(await post(form, number), tops.size === 1 ? `Files: ${[...tops][0]}` : number);
  });
  $("uploading").hidden = true;
  $("files-error").scrollIntoView({ block: "nearest" });
  busy = false;
}

for (const [button, input] of [["choose-files", "file-input"], ["choose-folder", "folder-input"]]) {
  $(button).onclick = () => $(input).click();
  $(input).onchange = ({ target }) => {
    if (target.files.length) analyse([...target.files].map((file) => [file.webkitRelativePath || file.name, file]));
    target.value = "";
  };
}
$("file-options").onsubmit = (event) => event.preventDefault();

// The whole page takes a drop, since one that missed would make the browser leave for the file.
const dragging = (on) => document.body.classList.toggle("dragging", on);
document.addEventListener("dragover", (event) => {
  if (!event.dataTransfer.types.includes("Files")) return;
  event.preventDefault();
  dragging(true);
});
document.addEventListener("dragleave", ({ relatedTarget }) => relatedTarget || dragging(false));
document.addEventListener("drop", (event) => {
  dragging(false);
  const items = [...event.dataTransfer.items].filter(({ kind }) => kind === "file");
  if (!items.length) return;
  event.preventDefault();
  const listings = items.map((item) => {
    const [entry, file] = [item.webkitGetAsEntry(), item.getAsFile()];
    return entry ? walk(entry) : [[file.name, file]];
  });
  analyse(Promise.all(listings).then((lists) => lists.flat()));
});
