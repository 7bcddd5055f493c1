// What every plot shares. A phase has one colour and one dash everywhere.

export const INK = "#1c2630", MUTED = "#5a6875", GRID = "#e4e8ec", ACCENT = "#1d5fa8";
export const PHASES = {
  a: { color: "#c2490f", dash: "solid", pattern: "" },
  b: { color: "#0a7d62", dash: "6px,2px", pattern: "6 2" },
  c: { color: "#3558c4", dash: "2px,2px", pattern: "2 2" },
};

/** Plotly reads some tags in text. Pass every name through this. */
export const plain = (text) => String(text).replace(/[&<>%]/g, (mark) => `&#${mark.charCodeAt(0)};`);

export const axis = (title, more = {}) => ({
  title: { text: title, standoff: 6 }, gridcolor: GRID, zerolinecolor: "#b9c2cb", linecolor: "#b9c2cb",
  showline: true, automargin: true, ...more,
});

let loading;

/** Resolves to the library. Call it early to have it ready for the first plot. */
export const plotly = () =>
  (loading ??= new Promise((resolve, reject) => {
    const onerror = () => {
      loading = null;
      reject(new Error("The plotting library could not be loaded."));
    };
    const onload = () => resolve(window.Plotly);
    document.head.append(Object.assign(document.createElement("script"), { src: "plotly.min.js", onload, onerror }));
  }));

/** Draws or updates a plot in `node`, and frees it when the view is left. */
export async function draw(view, node, traces, layout, config = {}) {
  const Plotly = await plotly().catch((error) => void (node.textContent = `${error.message} Reload the page.`));
  if (!Plotly || view.signal.aborted) return;
  if (!node.data) {
    node.replaceChildren();
    view.onLeave(() => Plotly.purge(node));
  }
  await Plotly.react(node, traces, {
    font: { family: "system-ui, sans-serif", size: 11, color: INK }, margin: { l: 56, r: 12, t: 24, b: 36 },
    paper_bgcolor: "#fff", plot_bgcolor: "#fff", legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" }, ...layout,
  }, { displayModeBar: false, responsive: true, showTips: false, ...config });
}

/** The currents on axis `y` and the voltages on `y2`, in kA and kV. */
export const waveTraces = (waveform) =>
  Object.entries(waveform.channels).map(([name, values]) => {
    const { color, dash } = PHASES[name[1].toLowerCase()], current = name[0].toLowerCase() === "i";
    return {
      x: waveform.time_ms, y: values.map((value) => (value == null ? null : value / 1000)), yaxis: current ? "y" : "y2",
      name: `Phase ${name[1].toUpperCase()}`, legendgroup: name[1], showlegend: current, mode: "lines",
      line: { color, dash, width: 1.3 }, hoverinfo: "none",
    };
  });
