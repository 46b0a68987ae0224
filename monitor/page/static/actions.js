// Runs the dialog that mutes, marks an incident and starts maintenance. Each button says what it asks for.
(() => {
  "use strict";
  const dialog = document.getElementById("act");
  if (!dialog) return;
  const [form, problem] = [dialog.querySelector("form"), dialog.querySelector(".notice")];
  const undo = document.getElementById("undo");
  const UNDO_MS = 30000;
  let [action, undoTimer] = [null, null];

  function open(button) {
    action = { ...button.dataset };
    form.querySelector("h2").textContent = button.textContent;
    form.querySelector(".subject").textContent = action.subject;
    form.querySelector(".faint").textContent = action.help;
    for (const input of form.querySelectorAll("input")) {
      input.value = action[input.name] || "";
      input.disabled = input.parentElement.hidden = !action.asks.split(" ").includes(input.name);
    }
    problem.hidden = true;
    form.querySelector("[type=submit]").hidden = false;
    form.querySelector("[data-close]").textContent = "Cancel";
    dialog.showModal();
  }

  async function send(method, path, fields) {
    const body = JSON.stringify(Object.fromEntries(Object.entries(fields).filter(([, text]) => text)));
    try {
      const reply = await fetch(common.address(`api/v1/${path}`), { method, headers: { "Content-Type": "application/json" }, body });
      return await reply.json();
    } catch {
      return { error: "The monitor is not answering." };
    }
  }

  // What has been ended or deleted has no button left, so a line at the foot of the screen offers to bring it back.
  function offerUndo(kind, { until, ...fields }) {
    const [text, button] = undo.children;
    [text.textContent, undo.hidden] = [until ? "It has ended." : "It is deleted.", false];
    clearTimeout(undoTimer);
    undoTimer = setTimeout(() => { undo.hidden = true; }, UNDO_MS);
    button.onclick = async () => {
      undo.hidden = true;
      const { error } = await send("POST", kind, { ...fields, for: until && `${Math.max(1, Math.round(until - Date.now() / 1000))}s` });
      [text.textContent, undo.hidden] = [error, !error];
      dispatchEvent(new Event("acted"));
    };
  }

  document.addEventListener("click", ({ target }) => {
    if (target.matches("button[data-path]")) open(target);
    if (target.matches("[data-close]")) dialog.close();
  });
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    event.submitter.disabled = true;
    const fields = Object.fromEntries([...new FormData(form)].map(([name, text]) => [name, text.trim()]));
    const { error, warning } = await send(action.method, action.path, { ...fields, incident: action.mutes });
    event.submitter.disabled = false;
    [problem.textContent, problem.hidden] = [error || warning, !(error || warning)];
    if (error) return;
    if (action.undo) offerUndo(action.path.split("/")[0], JSON.parse(action.undo));
    dispatchEvent(new Event("acted"));
    if (!warning) return dialog.close();
    event.submitter.hidden = true;
    form.querySelector("[data-close]").textContent = "Close";
  });
})();
