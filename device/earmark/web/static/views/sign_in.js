// Asks for the password.

import { send } from "../api.js";
import { fill, h } from "../dom.js";

function mount(root) {
  const field = h("input", { type: "password", autocomplete: "current-password", required: true });
  const complaint = h("p.problem", { role: "alert" });
  async function onsubmit(event) {
    event.preventDefault();
    try {
      await send("POST", "/api/session", { password: field.value });
      location.reload();
    } catch (error) {
      complaint.textContent = error.message;
      field.select();
    }
  }
  fill(
    root,
    h(
      "form.sign-in",
      { onsubmit },
      h(".disc"),
      h("h1", "Sign in"),
      h("label", "Password", field),
      h("button.primary", "Sign in"),
      complaint,
    ),
  );
  field.focus();
}

export default {
  name: "sign_in",
  label: "Sign in",
  icon: "M6 11h12v9H6zm2.5 0V7.5a3.5 3.5 0 0 1 7 0V11",
  roles: ["guest", "stranger"],
  mount,
};
