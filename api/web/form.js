// A form for a request, made from the service's OpenAPI schemas. Each control writes straight into the request.
import { call, refusal, Refusal } from "./service.js";

const { el } = views;
const MOST_TRADES = 12, LONGEST_TEXT = 4000;
const USUAL = new Set(["id", "notional", "start", "frequency", "exercise", "paths", "seed", "valuation_date", "coupon", "greeks"]);
const FILE_OPTIONS = {
  holds: { curve: ["par", "zero", "discount", "forward"], history: ["par", "zero"], volatilities: ["normal_vol", "black_vol", "price"] },
  unit: ["percent", "decimal", "bp"],
  date_order: ["day_first", "month_first"],
  decimal: ["point", "comma"],
};
const isObject = (value) => typeof value === "object" && value !== null && !Array.isArray(value);
const words = (name) => name.replaceAll("_", " ");
const asText = (value) => (value === undefined ? "" : typeof value === "string" ? value : JSON.stringify(value));

function parsed(text) {
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}

let controls = 0;

function labelled(name, control, path, className = "") {
  control.id = `control-${++controls}`;
  return el("div", { class: `field ${className}`, "data-path": JSON.stringify(path) }, el("label", { for: control.id }, name), control);
}

function choice(options, chosen, change) {
  const listed = [...new Set([...options, chosen])].map((value) => el("option", { value, selected: value === chosen }, value));
  return el("select", { change: (event) => change(event.target.value) }, listed);
}

export class Form {
  constructor(root, schemas, changed) {
    Object.assign(this, { root, schemas, changed, notes: {} });
  }

  // The alternatives of a schema, with references followed.
  members(schema) {
    if (schema.$ref) return this.members(this.schemas[schema.$ref.split("/").pop()]);
    return (schema.anyOf ?? schema.oneOf)?.flatMap((each) => this.members(each)) ?? [schema];
  }

  byType(schema) {
    const types = (member) => member.properties?.type?.enum ?? [member.properties?.type?.const].filter(Boolean);
    return Object.fromEntries(this.members(schema).flatMap((member) => types(member).map((type) => [type, member])));
  }

  show(schemaName, request) {
    Object.assign(this, { schema: this.schemas[schemaName], request, notes: {} });
    this.draw();
  }

  draw(focus) {
    const { request, schema } = this, { properties: all } = schema;
    const own = ["market", "model", "trades", "quotes", "history", "method"];
    const part = (name) => (isObject(request[name]) ? request[name] : (request[name] = {}));
    const card = (title, name, ...children) => el("fieldset", { class: "card", "data-path": JSON.stringify([name]) }, el("legend", {}, title), ...children);
    const market = part("market"), marketSchema = this.members(all.market)[0];
    const curve = this.typed(marketSchema.properties.curve, market, "curve", ["market", "curve"], true);
    const models = all.model?.oneOf ? all.model : this.schemas.PriceRequest.properties.model;
    const cards = [
      all.trades && card("Trades", "trades", this.trades(all.trades.items), this.upload("trades", (value) => (request.trades = value))),
      all.model && card("Model", "model", this.typed(models, request, "model", ["model"], false, !all.model.oneOf)),
      card("Market", "market", curve, this.fields(marketSchema, market, ["market"], ["curve"]), this.upload("curve", (value) => (market.curve = value))),
      all.quotes && card("Quotes", "quotes", el("p", {}, `${request.quotes?.length ?? 0} quotes`), this.upload("volatilities", (value) => (request.quotes = value))),
      all.history && card("History", "history", el("p", {}, `${request.history?.dates?.length ?? 0} dates`), this.upload("history", (value) => (request.history = value))),
      all.method && card("Method", "method", (part("method").type ??= "monte_carlo") && this.typed(all.method, request, "method", ["method"])),
      card("Settings", "", this.fields(schema, request, [], own)),
    ];
    this.root.replaceChildren(...cards.filter(Boolean));
    if (focus) holderOf(focus)?.querySelector("input, select, textarea, button, summary")?.focus();
    this.changed();
  }

  trades(schema) {
    const trades = Array.isArray(this.request.trades) ? this.request.trades : [];
    const shown = trades.slice(0, MOST_TRADES).map((_, place) => {
      const remove = () => (trades.splice(place, 1), this.draw(["trades"]));
      const button = el("button", { type: "button", click: remove }, `Remove trade ${place + 1}`);
      const fields = this.typed(schema, trades, place, ["trades", place]);
      return el("fieldset", {}, el("legend", {}, `Trade ${place + 1}`), fields, trades.length > 1 && el("div", { class: "buttons" }, button));
    });
    const add = () => {
      this.request.trades = [...trades, { type: "swap", side: "payer", fixed_rate: "atm", end: "5Y" }];
      this.draw(["trades", trades.length]);
    };
    const more = trades.length > MOST_TRADES && el("p", { class: "soft" }, `And ${trades.length - MOST_TRADES} more, in the JSON below.`);
    return el("div", {}, shown, more, el("div", { class: "buttons" }, el("button", { type: "button", click: add }, "Add a trade")));
  }

  // One of a union, chosen by its type. The fields that the new type shares with the old are kept.
  typed(schema, parent, name, path, isOptional = false, isFitted = false) {
    const types = this.byType(schema), value = isObject(parent[name]) ? parent[name] : {};
    const change = (type) => {
      // A model's parameters share names and not meanings.
      const kept = Object.entries(value).filter(([field]) => path[0] !== "model" && field in (types[type]?.properties ?? {}));
      if (type) parent[name] = { ...Object.fromEntries(kept), type };
      else delete parent[name];
      this.draw([...path, "type"]);
    };
    const select = choice([...(isOptional ? [""] : []), ...Object.keys(types)], asText(value.type), change);
    const first = labelled(name === "curve" ? "curve" : "type", select, [...path, "type"]);
    const fields = this.fields(types[value.type] ?? { properties: {} }, value, path, ["type"], first, isFitted);
    return el("div", { "data-path": JSON.stringify(path) }, fields);
  }

  fields(schema, value, path, skipped, first, isFitted) {
    const names = Object.keys(schema.properties).filter((name) => !skipped.includes(name));
    const isNeeded = (name) => schema.required?.includes(name);
    const isUsual = (name) => name in value || isNeeded(name) || USUAL.has(name);
    const control = (name) => this.control(schema.properties[name], value, name, [...path, name], isNeeded(name) && (isFitted ? "fitted" : "required"));
    const rest = names.filter((name) => !isUsual(name));
    return [
      el("div", { class: "fields" }, first, names.filter(isUsual).map(control)),
      rest.length > 0 && el("details", {}, el("summary", {}, `More ${words(String(path.findLast(isNaN) ?? "")).replace(/s$/, "")} fields`), el("div", { class: "fields" }, rest.map(control))),
    ];
  }

  control(schema, parent, name, path, hint) {
    const members = this.members(schema).filter((member) => member.type !== "null"), text = asText(parent[name]);
    const set = (value) => {
      if (value === "") delete parent[name];
      else parent[name] = value;
      this.changed();
    };
    if (members[0].items?.enum) {
      const ticks = members[0].items.enum.map((value) => el("input", { type: "checkbox", value, checked: parent[name]?.includes?.(value) }));
      const change = () => set(ticks.filter((tick) => tick.checked).map((tick) => tick.value));
      const labels = ticks.map((tick) => el("label", {}, tick, tick.value));
      return el("div", { class: "field long ticks", role: "group", "aria-label": name, "data-path": JSON.stringify(path), change }, labels);
    }
    const options = members.length === 1 && (members[0].enum ?? (members[0].type === "boolean" && ["true", "false"]));
    if (options) return labelled(words(name), choice(["", ...options], text, (value) => set(parsed(value))), path);
    const isHuge = text.length > LONGEST_TEXT, input = (event) => set(name === "id" ? event.target.value : parsed(event.target.value.trim()));
    const placeholder = isHuge ? "long; see the JSON below" : hint || asText(schema.default ?? undefined);
    const box = el("input", { value: isHuge ? "" : text, placeholder, title: schema.description, spellcheck: "false", readonly: isHuge, input });
    return labelled(words(name), box, path, text.length > 14 ? "long" : "");
  }

  // Text pasted from a spreadsheet, or a file, goes through the service's own reader.
  upload(role, take) {
    const path = ["files", role], options = {};
    const pasted = el("textarea", { rows: 4, spellcheck: "false", input: () => (file.value = "") });
    const file = el("input", { type: "file", accept: ".csv,.tsv,.txt,.xlsx", change: () => read() });
    const read = async () => {
      const body = new FormData();
      body.append("file", file.files[0] ?? new Blob([pasted.value]), role);
      for (const [name, value] of Object.entries(options)) body.append(name, value);
      try {
        showProblems([]);
        if (!file.files[0] && !pasted.value.trim()) throw refusal("paste some rows, or choose a file", ...path);
        const { value, warnings } = await call(`v1/read/${role}`, { method: "POST", body });
        take(value);
        this.notes[role] = ["Read.", ...warnings];
        this.draw(path);
      } catch (error) {
        if (!(error instanceof Refusal)) throw error;
        showProblems(error.detail);
      }
    };
    const selects = Object.entries(FILE_OPTIONS).flatMap(([name, listed]) => {
      const own = Array.isArray(listed) ? listed : listed[role];
      return own ? [labelled(words(name), choice(["", ...own], "", (value) => (options[name] = value)), [...path, name])] : [];
    });
    const boxes = ["index", "frequency", "sheet", "date", "ignore"].map((name) =>
      labelled(name, el("input", { input: (event) => (options[name] = event.target.value) }), [...path, name]),
    );
    const fields = [labelled(`paste the ${role} here`, pasted, [...path, "text"], "long"), labelled(`or upload the ${role}`, file, [...path, "file"], "long")];
    const button = el("div", { class: "buttons" }, el("button", { type: "button", click: read }, `Read the ${role}`));
    const details = el("details", {}, el("summary", {}, `Paste or upload the ${role}`), el("div", { class: "fields" }, fields, selects, boxes), button);
    return el("div", { "data-path": JSON.stringify(path) }, details, (this.notes[role] ?? []).map((note) => el("p", { class: "soft" }, note)));
  }
}

const holderOf = (path) => [...document.querySelectorAll("[data-path]")].find((node) => node.dataset.path === JSON.stringify(path));

// Each goes beside the nearest field that the form has for it.
export function showProblems(problems, movesFocus = true) {
  for (const node of document.querySelectorAll(".error")) node.remove();
  for (const node of document.querySelectorAll("[aria-invalid]")) for (const name of ["aria-invalid", "aria-describedby"]) node.removeAttribute(name);
  problems.forEach(({ loc, msg }, number) => {
    let known = loc.length;
    while (!holderOf(loc.slice(0, known))) known -= 1;
    const holder = holderOf(loc.slice(0, known)), rest = loc.slice(known).join(".");
    const message = holder.appendChild(el("p", { class: "error", role: "alert", id: `problem-${number}`, tabindex: -1 }, rest ? `${rest}: ${msg}` : msg));
    const control = holder.matches(".field") ? holder.querySelector("input, select, textarea") : null;
    control?.setAttribute("aria-invalid", "true");
    control?.setAttribute("aria-describedby", message.id);
    holder.closest("details")?.setAttribute("open", "");
    if (!number && movesFocus) (control ?? message).focus();
  });
}
