//! Compiles `@public`, `@authenticated` and `@requiresScopes`, when authentication is on.

use apollo_compiler::Node;
use apollo_compiler::ast::{DirectiveList, FieldDefinition, Value};

use super::Binder;
use crate::blueprint::{Guard, GuardId};
use crate::schema::{Arguments, TypeDef};

impl Binder<'_> {
    pub(super) fn field_guards(&mut self, ty: &TypeDef, field: &FieldDefinition) -> Vec<GuardId> {
        self.sdl.guarding(ty, field).flat_map(|directives| self.written_guards(directives)).collect()
    }

    /// The guards of the call whose `@grpc` is among `directives`.
    pub(super) fn call_guards(&mut self, directives: &DirectiveList) -> Vec<GuardId> {
        let mut guards = self.written_guards(directives);
        if self.environment.has_auth && !directives.has("public") {
            guards.push(self.guard(Guard::Login));
        }
        guards
    }

    fn written_guards(&mut self, directives: &DirectiveList) -> Vec<GuardId> {
        if !self.environment.has_auth {
            return Vec::new();
        }
        let link = &self.federation.link;
        let names = |list: &Node<Value>| {
            let scopes = list.as_list().unwrap_or(std::slice::from_ref(list));
            scopes.iter().filter_map(|scope| scope.as_str().map(str::to_owned)).collect()
        };
        let scopes = directives
            .get(link.name("requiresScopes"))
            .map(|directive| Guard::Scopes(directive.items("scopes").iter().map(names).collect()));
        let login = directives.has(link.name("authenticated")).then_some(Guard::Login);
        login.into_iter().chain(scopes).map(|guard| self.guard(guard)).collect()
    }

    fn guard(&mut self, guard: Guard) -> GuardId {
        let guards = &mut self.out.guards;
        GuardId(guards.iter().position(|other| *other == guard).unwrap_or_else(|| {
            guards.push(guard);
            guards.len() - 1
        }))
    }
}
