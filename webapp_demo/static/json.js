// Drives the checkout as JSON. It knows the kinds of page, and nothing about tea.

const [form, problem, sent] = ["page", "problem", "sent"].map((id) => document.getElementById(id));

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function button(label, url, answer, properties = { type: "button" }) {
  const onclick = (event) => (event.preventDefault(), go(url, answer()));
  return element("button", { onclick, ...properties }, label);
}

// Returns the field's element, and a function that gives its value.
function field(name, schema, value) {
  const options = schema.oneOf?.map((each) => new Option(each.title, "", false, each.const === value));
  const number = [schema.type].flat().includes("integer");
  const input = options
    ? element("select", { name }, ...options)
    : element("input", { name, type: number ? "number" : "text", value: value ?? "" });
  const typed = () => (input.value === "" ? null : number ? input.valueAsNumber : input.value);
  const read = options ? () => schema.oneOf[input.selectedIndex].const : typed;
  return [element("label", { className: "field" }, schema.title, input), () => [name, read()]];
}

const kinds = {
  form(page) {
    const fields = Object.entries(page.schema.properties).map(([name, each]) => field(name, each, page.values[name]));
    const answer = () => Object.fromEntries(fields.map(([, read]) => read()));
    return [fields.map(([label]) => label), [button("Continue", page.url, answer, { type: "submit" })]];
  },
  choice: (page) => [[], page.options.map(({ value, label }) => button(label, page.url, () => ({ choice: value })))],
  review(page) {
    const row = ({ rows, change }) =>
      element("p", {}, rows.map(({ label, text }) => `${label}: ${text}`).join("\n"), " ",
        change ? button("Change", change, () => ({}), { type: "button", className: "link" }) : "");
    return [page.answers.map(row), [button("Confirm", page.url, () => ({}))]];
  },
};

function draw(page) {
  const [body, actions] = kinds[page.type](page);
  if (page.back) actions.push(button("Back", page.back, () => ({})));
  const heading = element("h2", { tabIndex: -1 }, page.title);
  form.replaceChildren(heading, element("p", {}, page.text ?? ""), ...body, element("div", { className: "actions" }, ...actions));
  heading.focus();
  history.replaceState({ url: page.url }, ""); // a reload carries on from here
}

function refuse({ title, detail, errors, resume, restart }) {
  const label = (pointer) => form.elements[pointer.split("/")[1]]?.labels[0].firstChild.data ?? title;
  problem.replaceChildren(errors?.map((each) => `${label(each.pointer)}: ${each.detail}`).join("\n") ?? detail, " ");
  if (resume) problem.append(button("Continue", resume, () => ({})));
  else if (restart) problem.append(button("Start again", restart, () => undefined));
}

async function go(url, answer) {
  const headers = { Accept: "application/json", "Content-Type": "application/json" };
  try {
    const response = await fetch(url, { method: answer ? "POST" : "GET", headers, body: JSON.stringify(answer) });
    if (!response.headers.get("Content-Type")?.includes("json")) {
      if (response.ok) return location.replace(response.url); // the receipt is the flow's own response
      throw new Error(`status ${response.status}`);
    }
    const page = await response.json();
    sent.textContent = JSON.stringify(page, null, 2);
    problem.replaceChildren();
    (response.ok ? draw : refuse)(page);
  } catch (error) {
    problem.replaceChildren(`That did not get through (${error.message}). It is safe to try again.`);
  }
}

go(history.state?.url ?? form.dataset.start);
