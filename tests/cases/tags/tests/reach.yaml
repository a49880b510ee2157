version: 1
cases:
- {name: an empty page is cached, query: &page "{ page { products { id } } }", calls: &empty [{method: List, request: {}, reply: {}}], data: &no-page {page: {products: []}}}
- {name: and dropped with the type that it could hold, invalidate: [{type: Product}], query: *page, calls: *empty, data: *no-page}
- {name: or with any one of that type, invalidate: [{type: Product, key: {id: new}}], query: *page, calls: *empty, data: *no-page}

- {name: a list of references is cached, query: &picks "{ picks { products { id } } }", calls: &ids [{method: List, request: {}, reply: {ids: [a]}}], data: &picked {picks: {products: [{id: a}]}}}
- {name: and dropped with its type, invalidate: [{type: Product}], query: *picks, calls: *ids, data: *picked}
- {name: or with an entity in it, invalidate: [{type: Product, key: {id: a}}], query: *picks, calls: *ids, data: *picked}
- {name: but not with another, invalidate: [{type: Product, key: {id: b}}], query: *picks, data: *picked}

- {name: a query's absence is cached, query: &absent "{ product(id: \"z\") { id } }", calls: &not-found [{method: Get, request: {id: z}, status: NOT_FOUND}], data: &null {product: null}}
- {name: until the entity is invalidated, invalidate: [{type: Product, key: {id: z}}], query: *absent, calls: *not-found, data: *null}
- {name: or a tag that it would have, invalidate: [{tag: note-BOOKS}], query: *absent, calls: *not-found, data: *null}

- name: two entities are cached
  entities: &two [{__typename: Product, id: "1"}, {__typename: Product, id: "2"}]
  select: &weight ... on Product { weight }
  calls: [&one {method: Get, request: {id: "1"}, reply: {id: "1"}}, {method: Get, request: {id: "2"}, reply: {id: "2"}}]
  data: &zeros [{weight: 0}, {weight: 0}]

- name: an item without the field is passed over
  query: "mutation { putAll(items: [{id: 1}, {weight: 5}]) }"
  calls: [{method: PutAll, request: {ids: ["1"]}, reply: {}}]
  data: {putAll: []}

- {name: and the others are invalidated, entities: *two, select: *weight, calls: [*one], data: *zeros}

- name: but lists that belong together by position may have no gap
  query: "mutation { weighAll(items: [{id: 1}, {weight: 5}]) }"
  data: {weighAll: null}
  errors: [weighAll INVALID_ARGUMENT items.id]
