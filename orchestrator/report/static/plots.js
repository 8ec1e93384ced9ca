// The look of every plot, in the reports and in the live view.
"use strict";

// Okabe and Ito's colours, which stay apart under colour blindness, without their yellow and black.
const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7b4fb3", "#8c6d31"];
const INK = "#1b2430";
const FAINT = "#b8c1cc";

function template() {
  const axis = () => ({
    automargin: true,
    exponentformat: "power", // not 80µ
    minexponent: 4,
    separatethousands: true,
    gridcolor: "#eceff3",
    zerolinecolor: "#dde2e8",
    title: { standoff: 8 },
  });
  return {
    layout: {
      colorway: COLOURS,
      font: { family: "system-ui, sans-serif", size: 12, color: INK },
      margin: { l: 10, r: 34, t: 30, b: 10 },
      modebar: { orientation: "v" }, // in the right margin, clear of the legend
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", bgcolor: "transparent" },
      hoverlabel: { namelength: -1 },
      xaxis: axis(),
      yaxis: axis(),
    },
  };
}

// Plots follow their boxes, which change with the window and with the text around them.
const boxes = new ResizeObserver((entries) => {
  for (const { target } of entries) if (target.offsetParent) Plotly.Plots.resize(target);
});

/** Draw or update a plot. The reader's zoom survives updates. */
function draw(element, data, layout = {}) {
  // Dragging a plot must scroll the page on a phone. No button leads to another site.
  const touch = matchMedia("(pointer: coarse)").matches;
  const config = {
    displaylogo: false,
    modeBarButtons: [["resetScale2d", "toImage"]],
    ...(touch && { displayModeBar: false }),
  };
  const look = { template: template(), uirevision: "kept", ...(touch && { dragmode: false }) };
  if (!element.data) boxes.observe(element);
  return Plotly.react(element, data, { ...layout, ...look, autosize: true }, config);
}

/** Text that plotly shows as it is, like `label` in page.py. */
function label(text) {
  return String(text).replace(/[&<>%$]/g, (sign) => `&#${sign.charCodeAt(0)};`);
}
