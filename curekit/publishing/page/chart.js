/* Elements, and the chart. All text goes in as text nodes, so nothing in a label is ever markup. */

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const byId = (id) => document.getElementById(id);
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS(byId("chart").namespaceURI, tag), attributes, children);

const figure = (x) =>
  Math.abs(x) < 1e4 ? String(Number(x.toPrecision(6))) : x.toLocaleString("en", { maximumFractionDigits: 2 });

/** Draws each curve with its band, at the width that the chart has now, so that its text keeps its size. */
function drawChart(model, curves) {
  const chart = byId("chart"),
    width = clip(chart.parentNode.clientWidth, 240, 900),
    height = clip(0.62 * width, 230, 340);
  const [left, right, top, bottom] = [46, width - 18, 10, height - 46],
    { times } = model;
  const x = (time) => (left + ((right - left) * time) / times.at(-1)).toFixed(1);
  const y = (share) => (bottom - (bottom - top) * clip(share, 0, 1)).toFixed(1);
  const trace = (shares) => times.map((time, j) => `${x(time)},${y(shares[j])}`);
  const room = 8 * Math.max(...model.ticks.map((j) => figure(times[j]).length)) + 10;
  const every = Math.ceil((room * model.ticks.length) / (right - left));
  chart.setAttribute("viewBox", `0 0 ${width} ${height}`);
  chart.replaceChildren(
    ...[0, 0.2, 0.4, 0.6, 0.8, 1].flatMap((share) => [
      svg("line", { class: "grid", x1: left, x2: right, y1: y(share), y2: y(share) }),
      svg("text", { x: left - 7, y: y(share), dy: "0.35em", "text-anchor": "end" }, `${Math.round(100 * share)}%`),
    ]),
    ...[0, ...model.ticks]
      .filter((_, k) => k % every === 0)
      .flatMap((j) => [
        svg("line", { class: "grid", x1: x(times[j]), x2: x(times[j]), y1: top, y2: bottom + 4 }),
        svg("text", { x: x(times[j]), y: bottom + 19, "text-anchor": "middle" }, figure(times[j])),
      ]),
    svg("text", { x: (left + right) / 2, y: height - 6, "text-anchor": "middle" }, model.time_label),
    ...curves.map(({ lower, upper }, k) =>
      svg("polygon", { class: `band curve${k}`, points: [...trace(upper), ...trace(lower).reverse()].join(" ") }),
    ),
    ...curves.map(({ estimate }, k) => svg("polyline", { class: `line curve${k}`, points: trace(estimate).join(" ") })),
  );
}
