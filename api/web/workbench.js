// Ties the page together: examples, the form, a job, and its results.
import { Form } from "./form.js";
import { showProblems } from "./problems.js";
import { convergence, TASKS } from "./results.js";
import { asCurl, asPython, call, query, Refusal } from "./service.js";

const { el } = views, byId = (id) => document.getElementById(id);
const results = byId("results"), say = (text) => (byId("status").textContent = text);
const [described, health] = await Promise.all([call("openapi.json"), call("health")]);
const examples = Object.keys(TASKS).flatMap((task) =>
  Object.entries(described.paths[`/v1/${task}`].post.requestBody.content["application/json"].examples).map(([name, { value }]) => ({ task, name, value })),
);
let task, job = null, isRunning = false, isJsonBroken = false;

const form = new Form(byId("fields"), described.components.schemas, () => {
  if (document.activeElement !== byId("json")) [byId("json").value, isJsonBroken] = [JSON.stringify(form.request, null, 1), false];
  // Results of an earlier request must not pass for this one's.
  results.classList.toggle("stale", results.dataset.request !== undefined && results.dataset.request !== JSON.stringify(form.request));
  byId("copied").hidden = true;
});

function open(example) {
  task = example.task;
  byId("run").textContent = TASKS[task].verb;
  showProblems([]);
  form.show(TASKS[task].schema, structuredClone(example.value));
}

function useModel(model, market) {
  const isCurve = !(model.type in form.byType(form.schemas.PriceRequest.properties.model));
  byId("example").value = 0;
  open({ task: "price", value: { ...examples[0].value, ...(isCurve ? { market: { ...market, curve: model } } : { market, model }) } });
  byId("run").focus();
}

function clearResults() {
  for (const node of results.querySelectorAll(".chart")) Plotly.purge(node);
  results.replaceChildren();
}

async function follow(started) {
  while (job.status === "queued" || job.status === "running") {
    say(job.status === "queued" ? "Waiting its turn" : `Running${job.progress === null ? "" : `: ${Math.round(100 * job.progress)}% of this stage`}`);
    convergence(results, job.estimates);
    await new Promise((resolve) => setTimeout(resolve, Math.min(40 + (performance.now() - started) / 10, 400)));
    job = await call(`v1/jobs/${job.id}`);
  }
}

function jsonProblem(error) {
  showProblems([{ loc: ["json"], msg: `this is not a JSON object: ${error}` }], false);
}

async function run(event) {
  event.preventDefault();
  if (isRunning) return;
  if (isJsonBroken) return jsonProblem("mend it first");
  const body = JSON.stringify(form.request), { view } = TASKS[task];
  isRunning = true;
  showProblems([]);
  try {
    job = await call(`v1/jobs/${task}${query(task)}`, { method: "POST", body });
    clearResults();
    results.dataset.request = body;
    results.classList.remove("stale");
    byId("cancel").hidden = false;
    await follow(performance.now());
    if (job.status === "cancelled") return say("Cancelled.");
    const answer = await call(`v1/jobs/${job.id}/result`);
    clearResults();
    view(results, answer, JSON.parse(body), job.estimates, useModel);
    views.folded(results, "The answer, as JSON", JSON.stringify(answer, null, 1));
    say("Done.");
  } catch (error) {
    say("That did not work.");
    if (!(error instanceof Refusal)) throw error;
    showProblems(error.detail);
  } finally {
    if (document.activeElement === byId("cancel")) byId("run").focus();
    [isRunning, byId("cancel").hidden] = [false, true];
  }
}

async function copy(write) {
  const text = write(task, form.request);
  Object.assign(byId("copied"), { value: text, hidden: false });
  // Browsers give no clipboard to a page on plain HTTP beyond loopback.
  const isCopied = await navigator.clipboard?.writeText(text).then(() => true, () => false);
  if (!isCopied) byId("copied").select();
  say(isCopied ? "Copied." : "Press Ctrl+C to copy.");
}

function readJson(event) {
  try {
    const request = JSON.parse(event.target.value);
    if (request?.constructor !== Object) throw new Error("put its fields between { and }");
    isJsonBroken = false;
    showProblems([]);
    form.show(TASKS[task].schema, request);
  } catch (error) {
    isJsonBroken = true;
    jsonProblem(error.message);
  }
}

byId("backend").textContent = `${health.backend} (${health.backends[health.backend].detail})`;
for (const name of Object.keys(TASKS)) {
  const options = examples.map((example, place) => example.task === name && el("option", { value: place }, example.name));
  byId("example").append(el("optgroup", { label: name }, options));
}
byId("example").addEventListener("change", (event) => open(examples[event.target.value]));
byId("request").addEventListener("submit", run);
byId("cancel").addEventListener("click", () => call(`v1/jobs/${job.id}/cancel`, { method: "POST" }).catch((error) => showProblems(error.detail)));
byId("copy-curl").addEventListener("click", () => copy(asCurl));
byId("copy-python").addEventListener("click", () => copy(asPython));
byId("json").addEventListener("input", readJson);
byId("key").value = sessionStorage.getItem("key") ?? "";
byId("key").addEventListener("input", (event) => sessionStorage.setItem("key", event.target.value));
document.addEventListener("keydown", (event) => {
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey || event.target.id === "key")) run(event);
});
open(examples[0]);
