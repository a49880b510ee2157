version: 1
cases:
- name: the mask has what was given, without the key and the request's options
  query: 'mutation { updatePet(pet: {id: 1, age: 3}, validateOnly: true) { id } }'
  calls: [{method: UpdatePet, request: {pet: {id: "1", age: 3}, update_mask: age, validate_only: true}, reply: {id: "1"}}]
  data: &done {updatePet: {id: "1"}}

- name: a null is in it, a nested input gives a dotted path, and a list is whole
  query: 'mutation { updatePet(pet: {id: 1, nickName: null, home: {city: "Oslo"}, tags: [], tame: false}) { id } }'
  calls:
    - method: UpdatePet
      request: {pet: {id: "1", home: {city: Oslo}, is_tame: false}, update_mask: "nickName,home.city,tags,isTame"}
      reply: {id: "1"}
  data: *done

- name: a variable that is left out is not given
  query: 'mutation($age: Int, $home: AddressInput) { updatePet(pet: {id: 1, age: $age, home: $home}) { id } }'
  variables: {home: null}
  calls: [{method: UpdatePet, request: {pet: {id: "1"}, update_mask: home}, reply: {id: "1"}}]
  data: *done

- name: an input that changes nothing makes no call
  query: 'mutation { updatePet(pet: {id: 1, home: {}}) { id } }'
  data: {updatePet: null}
  errors: [updatePet INVALID_ARGUMENT changes nothing]

- name: arguments count by where the request puts them
  query: 'mutation { setAge(id: 1, years: 4) { id } rename(id: 1, nickName: "Rex", validateOnly: true) { id } }'
  calls:
    - {method: UpdatePet, request: {pet: {id: "1", age: 4}, update_mask: age}, reply: {id: "1"}}
    - {method: Rename, request: {id: "1", nick_name: Rex, update_mask: nickName, validate_only: true}, reply: {id: "1"}}
  data: {setAge: {id: "1"}, rename: {id: "1"}}

- name: a caller's own mask is sent in protobuf's spelling
  query: 'mutation { byHand(pet: {id: 1}, updateMask: ["nickName"]) { id } }'
  calls: [{method: UpdatePet, request: {pet: {id: "1"}, update_mask: nickName}, reply: {id: "1"}}]
  data: {byHand: {id: "1"}}
