/* The form, and the results that follow it. */

const UNKNOWN = "";

function percent(share) {
  const whole = Math.round(100 * share);
  return whole === 0 ? "<1%" : whole === 100 ? ">99%" : `${whole}%`;
}

const limitsText = (lower, upper) => `${percent(lower)} to ${percent(upper)}`;
const listed = (fields) => fields.map(({ label }) => label).join(", ");

function makeField(field) {
  const id = `field${field.column}`,
    common = { id, name: field.name, "aria-describedby": `${id}-hint ${id}-note` };
  let hint = "";
  if (field.choices) {
    const options = field.choices.map(([value, text]) => html("option", { value }, text));
    if (field.incomplete) options.push(html("option", { value: UNKNOWN }, "(unknown)"));
    field.input = html("select", common, ...options);
    for (const option of options) option.defaultSelected = option.value === String(field.typical);
  } else {
    const placeholder = field.incomplete ? "unknown" : "";
    field.input = html("input", { ...common, type: "number", step: "any", value: field.typical, placeholder });
    hint = `${field.range.map(figure).join(" to ")} in the data${field.incomplete ? "; leave blank if unknown" : ""}`;
  }
  field.note = html("p", { id: `${id}-note`, class: "note" });
  const parts = html("label", { for: id }, field.label),
    help = html("p", { id: `${id}-hint`, class: "hint" }, hint);
  const wide = field.choices?.some(([, text]) => text.length > 11); // so that no choice is cut short
  return html("div", { class: wide ? "field wide" : "field" }, parts, field.input, help, field.note);
}

/** Reads the form into a row, and notes beside each field what is wrong with it, or doubtful. */
function readForm(model) {
  const row = [...model.typical],
    isBlank = ({ input }) => input.value === UNKNOWN && !input.validity.badInput;
  const lacking = model.fields.some((field) => field.used && field.incomplete && isBlank(field));
  const shown = model.fields.filter((field) => field.used || lacking);
  byId("helpers").hidden = !shown.some((field) => !field.used);
  for (const field of shown) {
    const value = (row[field.column] = field.input.value === UNKNOWN ? NaN : Number(field.input.value));
    const unreadable = !Number.isFinite(value) && !(field.incomplete && isBlank(field));
    field.error = unreadable ? "Enter a number." : "";
    if (value < (field.least ?? -Infinity)) field.error = `The life table starts at ${figure(field.least)}.`;
    field.outside = value < field.range[0] || value > field.range[1];
  }
  for (const derived of model.functions) {
    if (derived.columns.some((j) => Number.isNaN(row[j])) || allows(derived, row)) continue;
    for (const field of shown) {
      if (derived.columns.includes(field.column)) field.error = `The model's term ${derived.label} has no value here.`;
    }
  }
  for (const { note, input, error, outside } of shown) {
    note.textContent = error || (outside ? "Outside the range of the data." : "");
    note.classList.toggle("error", Boolean(error));
    input.setAttribute("aria-invalid", Boolean(error));
  }
  return { row, shown };
}

function showResults(model, { cure, curves }) {
  const exact = (estimate, lower, upper) => ({ "data-estimate": estimate, "data-lower": lower, "data-upper": upper });
  if (model.cure_label) {
    fill(byId("cure"), exact(cure.estimate, cure.lower, cure.upper), []);
    byId("cure-value").textContent = percent(cure.estimate);
    byId("cure-limits").textContent = `95% limits: ${limitsText(cure.lower, cure.upper)}`;
  }
  const cell = ({ estimate, lower, upper }, j) =>
    html(
      "td",
      exact(estimate[j], lower[j], upper[j]),
      html("b", {}, percent(estimate[j])),
      " ",
      html("span", {}, `(${limitsText(lower[j], upper[j])})`),
    );
  byId("rows").replaceChildren(
    ...model.ticks.map((j) =>
      html(
        "tr",
        { "data-time": model.times[j] },
        html("th", { scope: "row" }, figure(model.times[j])),
        ...curves.map((curve) => cell(curve, j)),
      ),
    ),
  );
  drawChart(model, curves);
}

/** Redraws everything. While the form cannot be read no figure is shown, so none is ever stale. */
function update(model) {
  const { row, shown } = readForm(model),
    faulty = shown.filter((field) => field.error),
    notes = [];
  const state = `${row} ${faulty.length} ${innerWidth}`;
  if (state === model.drawn) return; // one change fires several events
  byId("results").hidden = true;
  model.drawn = null;
  const results = faulty.length ? null : predict(model, row);
  model.drawn = faulty.length ? null : state;
  byId("results").hidden = !results;
  if (results) {
    const outside = shown.filter((field) => field.outside),
      unknown = shown.filter((field) => Number.isNaN(row[field.column]));
    if (outside.length)
      notes.push(["warning", `Outside the range of the data: ${listed(outside)}. These results are an extrapolation.`]);
    if (unknown.length)
      notes.push([
        "",
        `Unknown: ${listed(unknown)}. The results are averaged over the likely values, and the limits allow for that.`,
      ]);
    showResults(model, results);
  } else {
    notes.push([
      "error",
      faulty.length ? `No result until you correct: ${listed(faulty)}.` : "The model gives no result for these values.",
    ]);
  }
  byId("status").replaceChildren(...notes.map(([kind, text]) => html("p", { class: kind }, text)));
}

function start(model) {
  byId("title").textContent = model.title;
  byId("about").append(...model.about.map((text) => html("p", {}, text)));
  for (const field of model.fields) byId(field.used ? "fields" : "helper-fields").append(makeField(field));
  byId("cure").hidden = !model.cure_label;
  byId("cure-label").textContent = model.cure_label;
  byId("heads").append(
    ...[model.time_label, ...model.curves.map(({ label }) => label)].map((text) => html("th", { scope: "col" }, text)),
  );
  byId("legend").append(
    ...model.curves.map(({ label }, k) =>
      html(
        "li",
        {},
        svg(
          "svg",
          { viewBox: "0 0 30 10", "aria-hidden": true },
          svg("line", { class: `line curve${k}`, x2: 30, y1: 5, y2: 5 }),
        ),
        label,
      ),
    ),
  );
  // The window listens, as a field's name would hide a method of the form that has the same one.
  const redraw = () => update(model);
  for (const name of ["input", "change", "resize", "pageshow"]) addEventListener(name, redraw);
  addEventListener("submit", (event) => event.preventDefault());
  addEventListener("reset", () => setTimeout(redraw));
  redraw();
}

/** Long arrays are stored as the base 64 of their little-endian bytes. */
function unpack(_, value) {
  const kind = value?.float32 !== undefined ? Float32Array : value?.float64 !== undefined ? Float64Array : null;
  if (!kind) return value;
  const text = atob(value.float32 ?? value.float64),
    bytes = new Uint8Array(text.length);
  for (let k = 0; k < text.length; k++) bytes[k] = text.charCodeAt(k);
  return Float64Array.from(new kind(bytes.buffer));
}

const MODEL = JSON.parse(byId("model").textContent, unpack);
start(MODEL);
