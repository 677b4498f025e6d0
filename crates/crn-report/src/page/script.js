"use strict";
const byId = (id) => document.getElementById(id);

// Gives each figure under `root` a button that saves it as a file.
function offerFigures(root) {
  for (const figure of root.querySelectorAll("figure")) {
    const button = document.createElement("button");
    button.textContent = "Save SVG";
    button.onclick = () => {
      const svg = figure.querySelector("svg");
      const link = document.createElement("a");
      const name = svg.getAttribute("aria-label").replace(/[^\p{L}\p{N}]+/gu, "-").replace(/^-|-$/g, "");
      link.download = (name.slice(0, 60) || "figure") + ".svg";
      link.href = URL.createObjectURL(new Blob([new XMLSerializer().serializeToString(svg)], { type: "image/svg+xml" }));
      link.click();
      setTimeout(() => URL.revokeObjectURL(link.href), 60000);
    };
    figure.querySelector("figcaption").append(button);
  }
}

function unpack(packed) {
  const bytes = Uint8Array.from(atob(packed), (c) => c.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).text();
}

function runPicker(list, view) {
  const cells = [...list.children];
  const nameOf = (cell) => cell.firstChild.textContent;
  let listed = cells;
  let picked = list.querySelector('[aria-selected="true"]');

  function showPlace() {
    const at = listed.indexOf(picked);
    byId("place").textContent = listed.length ? `${at + 1} of ${listed.length}` : "no match";
    byId("previous").disabled = at <= 0;
    byId("next").disabled = at + 1 >= listed.length;
    const top = picked.offsetTop;
    list.scrollTop = Math.min(top, Math.max(list.scrollTop, top + picked.offsetHeight - list.clientHeight));
  }

  async function pick(cell) {
    if (!cell || cell === picked) return;
    picked.setAttribute("aria-selected", "false");
    picked = cell;
    cell.setAttribute("aria-selected", "true");
    showPlace();
    try {
      const html = await unpack(cell.dataset.packed);
      if (cell !== picked) return;
      // The program that wrote this page has escaped every name in it.
      view.innerHTML = html;
      offerFigures(view);
    } catch (error) {
      view.textContent = `This browser cannot unpack the figures (${error.message}). Try one from 2023 or later.`;
    }
  }

  function arrange() {
    const words = byId("search").value.trim().toLowerCase();
    const sign = { data: 0, worst: 1, best: -1 }[byId("order").value];
    listed = cells.filter((cell) => nameOf(cell).toLowerCase().includes(words));
    if (sign) listed.sort((a, b) => sign * Math.sign(a.dataset.score - b.dataset.score));
    list.replaceChildren(...listed);
    pick(listed.find((cell) => nameOf(cell).toLowerCase() === words) ?? listed[0]);
    showPlace();
  }

  const step = (by) => pick(listed[listed.indexOf(picked) + by]);
  byId("previous").onclick = () => step(-1);
  byId("next").onclick = () => step(1);
  byId("search").oninput = byId("order").onchange = arrange;
  list.onclick = (event) => pick(event.target.closest("li"));
  document.onkeydown = (event) => {
    const typing = event.target.matches("input, select");
    const inList = event.target === list || event.target === byId("search");
    const by = (!typing && { ArrowLeft: -1, ArrowRight: 1 }[event.key]) || (inList && { ArrowUp: -1, ArrowDown: 1 }[event.key]);
    if (!by || event.altKey || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    step(by);
  };
  showPlace();
}

offerFigures(document);
if (byId("list")) runPicker(byId("list"), byId("cell"));
