//! Partial updates at random, against a service that applies a `FieldMask` as the convention says.

use std::sync::{Arc, Mutex};

use prost_reflect::{DynamicMessage, SerializeOptions};
use serde_json::{Map, Value, json};

use crate::support::{self, Answer, Backend, Project};

/// Each value that an input can give: its GraphQL path, and its protobuf path.
const LEAVES: [(&str, &str); 6] = [
    ("nickName", "nick_name"),
    ("age", "age"),
    ("tags", "tags"),
    ("tame", "is_tame"),
    ("home.street", "home.street"),
    ("home.city", "home.city"),
];

fn at<'a>(object: &'a mut Value, dotted: &str) -> &'a mut Value {
    dotted.split('.').fold(object, |object, name| &mut object[name])
}

/// A pet's values, with nothing for one that is unset or, without presence, zero.
fn values(pet: &Value) -> Map<String, Value> {
    let all = LEAVES.map(|(_, path)| (path.to_owned(), at(&mut pet.clone(), path).take()));
    all.into_iter().filter(|(_, value)| ![json!(null), json!(""), json!(0), json!([])].contains(value)).collect()
}

fn apply(request: &DynamicMessage, pet: &mut Value) {
    let part = |name| request.get_field_by_name(name).unwrap().as_message().unwrap().clone();
    let options = SerializeOptions::new().use_proto_field_name(true);
    let mut given = part("pet").serialize_with_options(serde_json::value::Serializer, &options).unwrap();
    let paths = part("update_mask").transcode_to::<prost_types::FieldMask>().unwrap().paths;
    if paths.is_empty() {
        return *pet = given;
    }
    for path in paths {
        assert!(path == "home" || LEAVES.iter().any(|(_, known)| *known == path), "the mask has `{path}`");
        *at(pet, &path) = at(&mut given, &path).clone();
    }
}

fn random_value(path: &str, rng: &mut fastrand::Rng) -> Value {
    let word = ["", "a", "b", "c"][rng.usize(..4)];
    match path {
        _ if rng.u8(..4) == 0 => Value::Null,
        "age" => rng.u8(..3).into(),
        "tags" => vec![word; rng.usize(..3)].into(),
        "tame" => rng.bool().into(),
        _ => word.into(),
    }
}

#[tokio::test]
async fn exactly_the_given_fields_change_and_null_clears() {
    let (project, pet) = (Project::copy_of(&support::path("tests/cases/updates")), Arc::new(Mutex::new(json!({}))));
    let stored = pet.clone();
    let backend = Backend::start(&project, move |call| {
        apply(&call.message, &mut stored.lock().unwrap());
        Answer::Json(json!({ "id": "1" }))
    });
    let backend = backend.await;
    let sidecar = project.serve(&backend.address, Value::Null).await;

    let (mut rng, mut model, mut refusals) = (fastrand::Rng::with_seed(5), json!({}), 0);
    for _ in 0..400 {
        let (mut input, mut changes) = (json!({ "id": "1" }), 0);
        for (name, path) in LEAVES {
            if rng.u8(..3) == 0 {
                let value = random_value(name, &mut rng);
                (*at(&mut input, name), *at(&mut model, path)) = (value.clone(), value);
                changes += 1;
            }
        }
        if input.get("home").is_none() && rng.u8(..4) == 0 {
            (input["home"], model["home"]) = (Value::Null, Value::Null);
            changes += 1;
        }
        let query = "mutation($pet: PetInput!) { updatePet(pet: $pet) { id } }";
        let reply = sidecar.post(json!({ "query": query, "variables": { "pet": input } }), &[]).await;
        assert_eq!(reply.json.get("errors").is_some(), changes == 0, "{input}: {}", reply.text());
        assert_eq!(values(&pet.lock().unwrap()), values(&model), "{input}");
        refusals += usize::from(changes == 0);
    }
    assert!(refusals > 0 && backend.call_count() == 400 - refusals);
}
