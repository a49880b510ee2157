version: 1
cases:
- name: a value is left out even if a field of its name shows something else
  entities: &one [{__typename: Product, id: a}]
  select: "... on Product { it: phone }"
  calls: &calls
    - {method: Get, request: {id: a}, reply: {phone: marker, title: marker, salary: marker}}
    - &ask {method: Ask, request: {text: marker}, status: INVALID_ARGUMENT bad marker}
  data: &none [{it: null}]
  errors: &withheld [_entities.0.it INVALID_ARGUMENT the backend failed]

- name: and public if a field of another name shows it
  entities: *one
  select: "... on Product { it: slogan }"
  calls: *calls
  data: *none
  errors: &shown [_entities.0.it INVALID_ARGUMENT bad marker]

- {name: a guarded value is withheld, entities: *one, select: "... on Product { it: tax }", calls: *calls, data: *none, errors: *withheld}
- {name: but not behind the same guard, entities: *one, select: "... on Product { it: payslip }", calls: *calls, data: *none, errors: *shown}

- name: a context is as private as the field that it is taken from
  entities: *one
  select: "... on Product { it: deal(text: \"marker\") }"
  calls: [*ask]
  data: *none
  errors: *withheld

- {name: or as public, entities: *one, select: "... on Product { it: greeting(text: \"marker\") }", calls: [*ask], data: *none, errors: *shown}
