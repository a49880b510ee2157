version: 1
cases:
- name: the router gets no tag that is made of a private or a left-out value
  entities: &a [{__typename: Product, id: a}]
  select: &weight ... on Product { weight }
  calls: &get [{method: Get, request: {id: a}, reply: {id: a, weight: 5, note: marker, twin_id: b}}]
  data: &five [{weight: 5}]
  has: &public ['"apolloEntityCacheTags":[["p-a"]]']

- {name: nor on a hit, entities: *a, select: *weight, data: *five, has: *public}
- {name: yet it invalidates, invalidate: [{tag: w-5}], entities: *a, select: *weight, calls: *get, data: *five}

- name: nor does it get the tags of what a private field leads to
  entities: *a
  select: &twin ... on Product { twin { weight } }
  calls: [{method: Get, request: {id: b}, reply: {id: b}}]
  data: &zero [{twin: {weight: 0}}]
  has: *public

- {name: on a hit either, entities: *a, select: *twin, data: *zero, has: *public}
