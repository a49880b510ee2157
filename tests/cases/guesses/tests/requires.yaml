version: 1
cases:
- name: what is provided here serves a field that requires it
  query: "{ top { weight cost } }"
  calls:
    - {method: Top, request: {}, reply: {id: p, weight: 7}}
    - {method: Cost, request: {id: p, weight: 7}, reply: {amount: 70}}
  data: {top: {weight: 7, cost: 70}}

- name: a value in a fragment is sent or left unset, and a null item is skipped
  entities:
    - {__typename: Customer, id: a, addr: {__typename: Work, vat: V1}, codes: [x, null, z]}
    - {__typename: Customer, id: b, addr: {__typename: Home}, codes: []}
  select: ... on Customer { tax }
  calls:
    - {method: Tax, request: {vat: V1, codes: [x, z]}, reply: {amount: 1}}
    - {method: Tax, request: {}, reply: {amount: 2}}
  data: [{tax: 1}, {tax: 2}]
