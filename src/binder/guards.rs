//! Compiles `@public`, `@authenticated` and `@requiresScopes`, when authentication is on.

use apollo_compiler::Node;
use apollo_compiler::ast::{DirectiveList, FieldDefinition, Value};

use super::environment::Environment;
use crate::blueprint::{Guard, GuardId};
use crate::schema::{Arguments, TypeDef};

pub(super) struct Guards<'a> {
    env: Environment<'a>,
    /// Each distinct one, by id.
    pub all: Vec<Guard>,
}

impl<'a> Guards<'a> {
    pub fn new(env: Environment<'a>) -> Self {
        Self { env, all: Vec::new() }
    }

    pub fn of_field(&mut self, ty: &TypeDef, field: &FieldDefinition) -> Vec<GuardId> {
        self.env.sdl.guarding(ty, field).flat_map(|directives| self.written(directives)).collect()
    }

    /// The guards of the call whose `@grpc` is among `directives`.
    pub fn of_call(&mut self, directives: &DirectiveList) -> Vec<GuardId> {
        let mut guards = self.written(directives);
        if self.env.has_auth && !directives.has("public") {
            guards.push(self.id(Guard::Login));
        }
        guards
    }

    fn written(&mut self, directives: &DirectiveList) -> Vec<GuardId> {
        if !self.env.has_auth {
            return Vec::new();
        }
        let link = &self.env.federation.link;
        let names = |list: &Node<Value>| {
            let scopes = list.as_list().unwrap_or(std::slice::from_ref(list));
            scopes.iter().filter_map(|scope| scope.as_str().map(str::to_owned)).collect()
        };
        let scopes = directives
            .get(link.name("requiresScopes"))
            .map(|directive| Guard::Scopes(directive.items("scopes").iter().map(names).collect()));
        let login = directives.has(link.name("authenticated")).then_some(Guard::Login);
        login.into_iter().chain(scopes).map(|guard| self.id(guard)).collect()
    }

    fn id(&mut self, guard: Guard) -> GuardId {
        GuardId(self.all.iter().position(|other| *other == guard).unwrap_or_else(|| {
            self.all.push(guard);
            self.all.len() - 1
        }))
    }
}
