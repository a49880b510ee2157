version: 1
cases:
- name: JSON leaves out private and sealed fields, at any depth and inside any Any
  query: "{ operation { response byName } }"
  calls:
    - method: GetOperation
      request: {}
      reply:
        by_name: {a: {title: A, margin: marker}}
        response:
          "@type": &product type.googleapis.com/shop.Product
          margin: marker
          supply: {vendor: marker, region: north}
          cost: {amount: 1}
          price: {amount: 2}
          extra: {"@type": *product, id: b, margin: marker}
  data:
    operation:
      response: {"@type": *product, cost: {}, extra: {"@type": *product, id: b}, price: {amount: 2}, supply: {region: north}}
      byName: {a: {title: A}}

- name: also where the field's own path is the first part of a sealed one
  entities: [{__typename: Product, id: a}]
  select: ... on Product { supply }
  calls: [{method: Get, request: {id: a}, reply: {supply: {vendor: marker, region: north}}}]
  data: [{supply: {region: north}}]
