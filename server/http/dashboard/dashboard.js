// The dashboard's script. It polls the overview every second, and fills the tables of keys, dead
// jobs and query results on demand. dashboard_api.cc is the other side.
//
// What the server sends only ever becomes text nodes, never markup. What the user has chosen is
// kept in the address's fragment, so that a view can be linked to.
"use strict";

const POLL_INTERVAL_MS = 1000;
const SAMPLES_PER_GRAPH = 60;
const MAX_INDENT_LEVEL = 12;
const SVG_NAMESPACE = "http://www.w3.org/2000/svg";

// The user's choices: keyspace, queue, prefix, start and text.

function currentChoices() {
  const fragment = new URLSearchParams(location.hash.slice(1));
  return { keyspace: "default", ...Object.fromEntries(fragment) };
}

function addressWith(changes) {
  return "#" + new URLSearchParams({ ...currentChoices(), ...changes });
}

// The server.

async function callApi(path, parameters) {
  // The base leaves out any user name and password of the page's address, which fetch refuses.
  const base = location.origin + location.pathname;
  const url = new URL(`api/${path}?${new URLSearchParams(parameters)}`, base);
  const response = await fetch(url, { headers: { "X-Coppice-Dashboard": "1" } });
  if (!response.ok) {
    const message = await response.text();
    throw new Error(message || response.statusText);
  }
  return response.json();
}

// Elements.

const byId = (id) => document.getElementById(id);

function element(tag, properties, ...children) {
  const created = Object.assign(document.createElement(tag), properties);
  created.append(...children);
  return created;
}

const note = (tag, text) => element(tag, { className: "note" }, text);
const link = (text, changes) => element("a", { href: addressWith(changes) }, text);

// A cell is text, a number, an element or null. `cut` says that there were more rows.
function makeTable({ columns, rows, cut }, textIfEmpty) {
  if (rows.length === 0) return note("p", textIfEmpty);

  const isNumeric = columns.map((_, column) => rows.some((row) => typeof row[column] === "number"));
  function makeRow(cellTag, values) {
    const cells = values.map((value, column) => {
      const className = isNumeric[column] ? "number" : "";
      return element(cellTag, { className }, value ?? note("span", "NULL"));
    });
    return element("tr", {}, ...cells);
  }

  const body = rows.map((row) => makeRow("td", row));
  const table = element("table", {}, makeRow("th", columns), ...body);
  if (!cut) return table;
  return element("div", {}, table, note("p", `The first ${rows.length} rows.`));
}

// Content that has not changed is left alone, so that a selection or a click survives a poll.
function show(id, content) {
  const container = byId(id);
  if (!container.firstChild?.isEqualNode(content)) container.replaceChildren(content);
}

// Numbers.

// Each of the units is `step` times the one before it.
function abbreviate(number, step, units) {
  let unit = 0;
  while (number >= step && unit + 1 < units.length) {
    number /= step;
    unit++;
  }
  const decimals = unit > 0 && number < 100 ? 1 : 0;
  return number.toFixed(decimals) + units[unit];
}

const formatCount = (count) => abbreviate(count, 1000, ["", "k", "M", "G"]);
const formatBytes = (bytes) => abbreviate(bytes, 1024, [" B", " KiB", " MiB", " GiB", " TiB"]);
const formatSeconds = (seconds) => abbreviate(seconds, 60, [" s", " min", " h"]);

// Graphs. Each has a `measure`, which makes a sample from the latest overview and the one before.

function ratePerSecondOf(counter) {
  return (now, before) => {
    const seconds = now.uptime - before.uptime;
    return Math.max(0, (now[counter] - before[counter]) / seconds);
  };
}

function countReadyJobs({ queues }) {
  let total = 0;
  for (const { counts, repeated } of queues) {
    const [ready] = counts;
    // A merged queue is listed under each of its names.
    if (!repeated) total += ready;
  }
  return total;
}

const graphs = [
  { title: "Requests a second", format: formatCount, measure: ratePerSecondOf("requests") },
  { title: "Writes a second", format: formatCount, measure: ratePerSecondOf("writes") },
  { title: "Data in memory", format: formatBytes, measure: (now) => now.memory },
  { title: "Ready jobs", format: formatCount, measure: countReadyJobs },
].map((graph) => ({ ...graph, samples: [] }));

function addSamples(now, before) {
  for (const { samples, measure } of graphs) {
    const sample = measure(now, before);
    // The first poll gives no rates, and a limited token gets no figures of the whole server.
    if (!Number.isFinite(sample)) continue;
    samples.push(sample);
    if (samples.length > SAMPLES_PER_GRAPH) samples.shift();
  }
}

// The line is drawn in a box of 100 by 100, with a margin for its thickness, and then stretched.
function drawLine(samples) {
  const highest = Math.max(1, ...samples);
  const lastIndex = Math.max(1, samples.length - 1);
  const points = samples.map((sample, index) => {
    const x = (100 * index) / lastIndex;
    const y = 100 - (100 * sample) / highest;
    return `${x},${y}`;
  });

  const line = document.createElementNS(SVG_NAMESPACE, "polyline");
  line.setAttribute("points", points.join(" "));
  const svg = document.createElementNS(SVG_NAMESPACE, "svg");
  svg.setAttribute("viewBox", "0 -4 100 108");
  svg.setAttribute("preserveAspectRatio", "none");
  svg.append(line);
  return svg;
}

function drawGraph({ title, format, samples }) {
  const latest = samples.length > 0 ? format(samples.at(-1)) : "–";
  const heading = element("h2", {}, title);
  return element("section", {}, heading, element("strong", {}, latest), drawLine(samples));
}

// The overview.

function kindOf(keyspace) {
  if (keyspace.snapshot) return "snapshot";
  return keyspace.source ? "fork" : "keyspace";
}

function keyspaceRow(keyspace, level) {
  const indent = level > 0 ? "   ".repeat(Math.min(level, MAX_INDENT_LEVEL) - 1) + "└ " : "";
  const name = link(keyspace.name, { keyspace: keyspace.name, start: "" });
  return [element("span", {}, indent, name), kindOf(keyspace), keyspace.keys];
}

// Lists each keyspace under the one that it was copied from. One that was created after the copy
// merely has the name of a source that is gone.
function keyspaceTable(keyspaces) {
  const parentOf = (copy) =>
    keyspaces.find(({ name, created }) => name === copy.source && created < copy.created);
  const childrenByParent = Map.groupBy(keyspaces, parentOf);

  const rows = [];
  function addRowsUnder(parent, level) {
    for (const keyspace of childrenByParent.get(parent) ?? []) {
      rows.push(keyspaceRow(keyspace, level));
      addRowsUnder(keyspace, level + 1);
    }
  }
  // The keyspaces that have no parent are grouped under undefined.
  addRowsUnder(undefined, 0);
  return makeTable({ columns: ["Name", "Kind", "Keys"], rows }, "None.");
}

function queueRow({ name, counts, paused, names, age }) {
  const remarks = [];
  if (paused) remarks.push("paused");
  if (names > 1) remarks.push("merged");
  const oldest = age === null ? "" : formatSeconds(age);
  return [link(name, { queue: name }), ...counts, oldest, remarks.join(", ")];
}

function queueTable(queues) {
  const columns = ["Name", "Ready", "Delayed", "Leased", "Dead", "Oldest", ""];
  return makeTable({ columns, rows: queues.map(queueRow) }, "None yet.");
}

function showStatus(text, className = "") {
  Object.assign(byId("status"), { className, textContent: text });
}

// Runs for ever. `before` is the overview of the last poll, or undefined if that got none.
async function pollOverview(before) {
  let now;
  try {
    now = await callApi("overview");
    addSamples(now, before ?? now);
    byId("graphs").replaceChildren(...graphs.map(drawGraph));
    show("keyspaces", keyspaceTable(now.keyspaces));
    show("queues", queueTable(now.queues));

    const uptime = "uptime" in now ? ` · up ${formatSeconds(now.uptime)}` : "";
    showStatus(`${now.version} · revision ${now.revision}${uptime}`);
  } catch (error) {
    showStatus(`No answer: ${error.message}`, "error");
  }
  setTimeout(pollOverview, POLL_INTERVAL_MS, now);
}

// Tables that are filled on demand.

const latestCallById = new Map();

// Shows the answer of an API call in the element `id`, and returns it. If a later call for that
// element has begun meanwhile, it shows nothing and returns an empty object.
async function fillTable({ id, path, parameters, textIfEmpty }) {
  const call = callApi(path, parameters);
  latestCallById.set(id, call);
  const answer = await call.catch((error) => ({ error }));
  if (latestCallById.get(id) !== call) return {};

  if (answer.error) {
    show(id, element("pre", { className: "error" }, answer.error.message));
  } else {
    show(id, makeTable(answer, textIfEmpty));
  }
  return answer;
}

function runQuery() {
  const parameters = { keyspace: currentChoices().keyspace, text: byId("text").value };
  fillTable({ id: "result", path: "query", parameters, textIfEmpty: "No rows." });
}

function showDeadJobs(queue) {
  if (queue) {
    byId("dead-title").textContent = `Dead jobs of ${queue}`;
    fillTable({ id: "dead", path: "dead", parameters: { queue }, textIfEmpty: "None." });
  } else {
    byId("dead-title").textContent = "";
    byId("dead").replaceChildren();
  }
}

async function showKeys(parameters) {
  const page = await fillTable({ id: "keys", path: "keys", parameters, textIfEmpty: "No keys." });
  const nextButton = byId("next");
  nextButton.disabled = !page.next;
  nextButton.onclick = () => location.assign(addressWith({ start: page.next }));
}

function showChoices() {
  const { keyspace, queue, prefix = "", start = "" } = currentChoices();
  for (const label of document.querySelectorAll(".keyspace")) {
    label.textContent = `in ${keyspace}`;
  }
  byId("prefix").value = prefix;
  showDeadJobs(queue);
  showKeys({ keyspace, prefix, start });
}

// The start.

// Unlike following a link, this adds nothing to the history and fires no hashchange.
function recordChoices(changes) {
  history.replaceState(null, "", addressWith(changes));
}

byId("keys-form").onsubmit = (event) => {
  event.preventDefault();
  recordChoices({ prefix: byId("prefix").value, start: "" });
  showChoices();
};

byId("query-form").onsubmit = (event) => {
  event.preventDefault();
  recordChoices({ text: byId("text").value });
  runQuery();
};

byId("text").onkeydown = (event) => {
  const isShortcut = event.key === "Enter" && (event.ctrlKey || event.metaKey);
  if (isShortcut) byId("query-form").requestSubmit();
};

// A link may fill in a query, but only the user runs it.
byId("text").value = currentChoices().text ?? "";
addEventListener("hashchange", showChoices);
showChoices();
pollOverview();
