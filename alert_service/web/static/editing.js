// Knows what each form showed, so that only what a person has changed is sent, with what they saw.

export const forms = [...document.querySelectorAll("form[data-api]")];
const seen = new Map(forms.map((form) => [form, valuesAsServed(form)]));

// A tick that accepts a risk is given for one press, and never carried over.
export function fieldsOf(form) {
  return [...form.querySelectorAll("input:not([type=password]), select, textarea")].filter((field) => !field.closest("[data-says-in]"));
}

export function propertyOf(field) {
  return field.type === "checkbox" ? "checked" : "value";
}

function valuesOf(form) {
  return Object.fromEntries(fieldsOf(form).map((field) => [field.name, field[propertyOf(field)]]));
}

function valuesAsServed(form) {
  const copy = form.cloneNode(true);
  copy.reset();
  return valuesOf(copy);
}

// One that is sent whole has what it showed in its `data-body`.
export function isEdit(form) {
  return form.dataset.api.startsWith("PATCH") && !("whole" in form.dataset);
}

// Each with its field, its value, and the value that was seen.
export function changesOf(form) {
  const fields = seen.has(form) ? fieldsOf(form) : [];
  const all = fields.map((field) => ({ field, value: valuesOf(form)[field.name], seen: seen.get(form)[field.name] }));
  return all.filter((each) => each.value !== each.seen);
}

export function markSeen(form, values) {
  Object.assign(seen.get(form) ?? {}, values);
}

// A field that this person has not touched takes what others have saved since.
export function followEdits(fresh) {
  for (const form of forms.filter(isEdit)) {
    const twin = [...fresh.forms].find((other) => other.dataset.api === form.dataset.api);
    const present = twin ? valuesOf(twin) : {};
    for (const field of fieldsOf(form).filter(({ name }) => name in present)) {
      const isUntouched = field[propertyOf(field)] === seen.get(form)[field.name] && !field.validity.badInput;
      if (!isUntouched || field[propertyOf(field)] === present[field.name]) continue;
      field[propertyOf(field)] = present[field.name];
      markSeen(form, { [field.name]: present[field.name] });
    }
  }
}
