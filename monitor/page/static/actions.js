// Runs the dialog that mutes, marks an incident and starts maintenance. Each button says what it asks for.
(() => {
  "use strict";
  const dialog = document.getElementById("act");
  if (!dialog) return;
  const [form, problem] = [dialog.querySelector("form"), dialog.querySelector(".notice")];
  const { root, network } = document.body.dataset;
  let action = null;

  function open(button) {
    action = { ...button.dataset };
    form.querySelector("h2").textContent = button.textContent;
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

  async function send() {
    const url = new URL(`${root}api/v1/${action.path}?${new URLSearchParams({ network })}`, location.origin + location.pathname);
    const body = JSON.stringify(Object.fromEntries([...new FormData(form)].map(([name, text]) => [name, text.trim()]).filter(([, text]) => text)));
    try {
      const reply = await fetch(url, { method: action.method, headers: { "Content-Type": "application/json" }, body });
      return await reply.json();
    } catch {
      return { error: "The monitor is not answering." };
    }
  }

  document.addEventListener("click", ({ target }) => {
    if (target.matches("button[data-path]")) open(target);
    if (target.matches("[data-close]")) dialog.close();
  });
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    event.submitter.disabled = true;
    const { error, warning } = await send();
    event.submitter.disabled = false;
    [problem.textContent, problem.hidden] = [error || warning, !(error || warning)];
    if (error) return;
    dispatchEvent(new Event("acted"));
    if (!warning) return dialog.close();
    event.submitter.hidden = true;
    form.querySelector("[data-close]").textContent = "Close";
  });
})();
