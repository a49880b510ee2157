//! Writes the `data` of a reply, and collects its errors. A null bubbles by cutting the buffer back.

use apollo_compiler::ast::Type;
use bumpalo::Bump;

use super::Engine;
use super::errors::{Errors, PRIVATE_MESSAGE, Path};
use super::tree::{Content, Node, Place, Tree, immediate};
use crate::blueprint::{Holder, Resolver, This, UNKNOWN_TYPE, Value};
use crate::fault::{Code, Fault};
use crate::ftv1::{Span, Tracer};
use crate::json::{Json, write_plain_string, write_string};
use crate::plan::{Action, Field, Plain, Plan, Selection};
use crate::wire::{Raw, Stretch, UNKNOWN_ENUM};

const NOT_SEALED: &Fault<'static> = &Fault::new(Code::Internal, "the value could not be sealed");

/// Why a value was not written.
#[derive(Clone, Copy)]
pub(super) enum Halt {
    /// It is `null` and may not be, so its parent must go.
    Null,
    TooLarge,
    /// The mutation in this slot has not run.
    Waiting(usize),
}

/// What a reply is written from.
#[derive(Clone, Copy)]
pub(super) struct Scene<'a, 't> {
    pub engine: &'a Engine,
    pub plan: &'a Plan,
    pub tree: &'t Tree<'a>,
}

impl<'a> Scene<'a, '_> {
    /// Whether the finished field at `place` is `null` where it may not be.
    pub fn nulls_its_parent(self, place: Place<'a>, arena: &'a Bump) -> bool {
        let Place { field, slot, .. } = place;
        let path = Path { parent: None, field, owner: self.tree.nodes[0].selection, index: None };
        field.ty.is_non_null()
            && Writer::new(self, (), Vec::new(), arena).value(Value::Slot(slot), &field.ty, &path, 0).is_err()
    }

    /// The first mutation that has not run, and whose result would still be part of the reply.
    pub fn first_waiting_slot(self, arena: &'a Bump) -> Option<usize> {
        match Writer::new(self, (), Vec::new(), arena).root() {
            Err(Halt::Waiting(slot)) => Some(slot),
            _ => None,
        }
    }

    /// Replaces `out` with the JSON of one node. Gives `false` if it has errors, which `out` then ends with.
    pub fn write_alone(self, node: &Node<'a>, out: &mut Vec<u8>, arena: &'a Bump) -> bool {
        out.clear();
        let mut writer = Writer::new(self, (), std::mem::take(out), arena);
        let written = writer.object(node.selection, &node.this, node.slots, None, 0);
        *out = writer.out;
        writer.errors.write_member(out);
        written.is_ok() && writer.errors.is_empty()
    }
}

pub(super) struct Writer<'a, 't, T> {
    scene: Scene<'a, 't>,
    arena: &'a Bump,
    pub out: Vec<u8>,
    pub errors: Errors,
    pub tracer: T,
    stretches: Vec<Stretch>,
    /// Whether all that it writes is going to be sealed as one value.
    is_inside_seal: bool,
}

impl<'a, 't, T: Tracer> Writer<'a, 't, T> {
    pub fn new(scene: Scene<'a, 't>, tracer: T, out: Vec<u8>, arena: &'a Bump) -> Self {
        let errors = Errors::new(scene.engine.trace_error_text);
        Self { scene, arena, out, errors, tracer, stretches: Vec::new(), is_inside_seal: false }
    }

    pub fn root(&mut self) -> Result<(), Halt> {
        let root = &self.scene.tree.nodes[0];
        self.object(root.selection, &root.this, root.slots, None, root.ready_at)
    }

    fn slot(&self, index: usize) -> Result<Value<'a>, Halt> {
        match self.scene.tree.slots[index].content {
            Content::Value(value) => Ok(value),
            Content::Waiting => Err(Halt::Waiting(index)),
        }
    }

    /// `time` is when the value became known.
    fn value(&mut self, value: Value<'a>, ty: &Type, path: &Path<'_>, time: u64) -> Result<(), Halt> {
        let start = self.out.len();
        let written = match value {
            Value::Leaf(Json::Null) => {
                if ty.is_non_null() {
                    self.null_error(path);
                }
                Err(Halt::Null)
            }
            Value::Leaf(Json::String(name))
                if path.field.hidden_values.as_ref().is_some_and(|hidden| hidden.iter().any(|value| value == name)) =>
            {
                self.error(UNKNOWN_ENUM, path)
            }
            Value::Leaf(json) => {
                json.write(&mut self.out);
                Ok(())
            }
            Value::Finished(index) => {
                self.out.extend_from_slice(&self.scene.tree.finished[index]);
                self.check_size()
            }
            Value::Failed(fault) => self.error(fault, path),
            Value::List(items) => self.list(items, ty.item_type(), path, time),
            Value::Object(object) => match path.field.child(object.shape) {
                Some(id) => self.object(&self.scene.plan[id], &This::new(object.origin), 0, Some(path), time),
                None => self.error(UNKNOWN_TYPE, path),
            },
            Value::Node(node) => match &self.scene.tree.nodes[node] {
                Node { replacement: Some(value), .. } => return self.value(*value, ty, path, time),
                node => self.object(node.selection, &node.this, node.slots, Some(path), node.ready_at),
            },
            Value::Slot(index) => return self.value(self.slot(index)?, ty, path, time),
        };
        match written {
            Err(Halt::Null) if !ty.is_non_null() => {
                self.out.truncate(start);
                self.out.extend_from_slice(b"null");
                Ok(())
            }
            written => written,
        }
    }

    fn list(&mut self, items: &[Value<'a>], ty: &Type, path: &Path<'_>, time: u64) -> Result<(), Halt> {
        self.out.push(b'[');
        for (index, &item) in items.iter().enumerate() {
            if index > 0 {
                self.out.push(b',');
            }
            // Like other subgraphs, a trace has no node for a plain item of a list.
            let is_traced = T::IS_ON && !matches!(item, Value::Leaf(json) if !json.is_null());
            let opened = is_traced.then(|| self.tracer.open_item(index));
            let written = self.value(item, ty, &Path { parent: Some(path), index: Some(index), ..*path }, time);
            if let Some(opened) = opened {
                self.tracer.close(opened);
            }
            written?;
            self.check_size()?;
        }
        self.out.push(b']');
        Ok(())
    }

    #[inline]
    fn check_size(&self) -> Result<(), Halt> {
        if self.out.len() + self.errors.size() + self.tracer.size() > self.scene.engine.limits.reply_size {
            Err(Halt::TooLarge)
        } else {
            Ok(())
        }
    }

    fn object(
        &mut self,
        selection: &'a Selection,
        this: &This<'a>,
        slots: usize,
        parent: Option<&Path<'_>>,
        time: u64,
    ) -> Result<(), Halt> {
        let base = self.stretches.len();
        let own = selection.own.scan(this.message(Holder::Own), &mut self.stretches);
        let written =
            match (own.and_then(|own| Ok([own, selection.loaded.scan(this.loaded, &mut self.stretches)?])), parent) {
                (Ok(bases), _) => self.fields(selection, this, bases, slots, parent, time),
                (Err(fault), Some(path)) => self.error(fault, path),
                (Err(_), None) => Err(Halt::Null),
            };
        self.stretches.truncate(base);
        written.and_then(|()| self.check_size())
    }

    /// `bases` are where the stretches of the own and of the loaded message begin.
    #[inline]
    fn fields(
        &mut self,
        selection: &'a Selection,
        this: &This<'a>,
        bases: [usize; 2],
        slots: usize,
        parent: Option<&Path<'_>>,
        time: u64,
    ) -> Result<(), Halt> {
        let messages = [this.message(Holder::Own), this.loaded];
        for field in &selection.fields {
            self.check_size()?;
            field.key.write(&mut self.out);
            let is_written = match &field.plain {
                Some(Plain::Read { holder, stretch, field: source, leaf }) => {
                    let stretch =
                        &messages[*holder as usize][self.stretches[bases[*holder as usize] + stretch].clone()];
                    source.get_plain(stretch).is_some_and(|raw| leaf.write_plain(raw, &mut self.out))
                }
                Some(Plain::Given(name)) if let Some(Json::String(text)) = this.given().get(name) => {
                    write_plain_string(text.as_bytes(), &mut self.out)
                }
                _ => false,
            };
            if is_written {
                let opened = self.tracer.open_field(&field.trace_head, Span::at(time));
                self.tracer.close(opened);
                continue;
            }
            self.field(&Path { parent, field, owner: selection, index: None }, field, this, bases, slots, time)?;
        }
        self.out.extend_from_slice(if selection.fields.is_empty() { b"{}" } else { b"}" });
        Ok(())
    }

    #[inline(never)]
    fn field(
        &mut self,
        path: &Path<'_>,
        field: &'a Field,
        this: &This<'a>,
        bases: [usize; 2],
        slots: usize,
        time: u64,
    ) -> Result<(), Halt> {
        let mut span = Span::at(time);
        let mut value = match (field.slot, &field.action) {
            (Some(slot), _) => {
                span = self.scene.tree.slots[slots + slot].span;
                self.slot(slots + slot)?
            }
            (None, Action::Bound(binding)) => match (&binding.resolver, field.stretch) {
                (Resolver::Read(holder, read), Some(stretch)) => {
                    let stretch = self.stretches[bases[*holder as usize] + stretch].clone();
                    read.eval(Raw::Bytes(&this.message(*holder)[stretch]), self.arena)
                }
                _ => immediate(binding, field, this, self.arena),
            },
            (None, Action::Deny(fault)) => Value::Failed(fault),
            (None, Action::TypeName | Action::Introspect) => {
                write_string(&path.owner.type_name, &mut self.out);
                return Ok(());
            }
        };
        if let Action::Bound(binding) = &field.action
            && let Some(coordinate) = &binding.seal
            && !self.is_inside_seal
        {
            value = self.seal(value, coordinate, path)?;
        }
        let opened = self.tracer.open_field(&field.trace_head, span);
        let written = self.value(value, &field.ty, path, span.end);
        self.tracer.close(opened);
        written
    }

    /// The value as one opaque string. An error anywhere in it fails it all, since no reader could tell that from `null`.
    fn seal(&self, value: Value<'a>, coordinate: &str, path: &Path<'_>) -> Result<Value<'a>, Halt> {
        if value.is_null() {
            return Ok(value);
        }
        let mut inside = Writer { is_inside_seal: true, ..Writer::new(self.scene, (), Vec::new(), self.arena) };
        if let Err(halt @ (Halt::TooLarge | Halt::Waiting(_))) = inside.value(value, &path.field.ty, path, 0) {
            return Err(halt);
        }
        if let Some(code) = inside.errors.first_code {
            return Ok(Value::Failed(self.arena.alloc(Fault::new(code, PRIVATE_MESSAGE))));
        }
        if inside.out == b"null" {
            return Ok(Value::NULL);
        }
        Ok(match self.scene.engine.sealer.seal(inside.out, coordinate) {
            Some(sealed) => Value::Leaf(Json::String(self.arena.alloc_str(&sealed))),
            None => Value::Failed(NOT_SEALED),
        })
    }

    #[cold]
    fn null_error(&mut self, path: &Path<'_>) {
        let message =
            format!("Cannot return null for non-nullable field {}.{}.", path.owner.type_name, path.field.name);
        let _ = self.error(&Fault::new(Code::Internal, &message), path);
    }

    #[cold]
    fn error(&mut self, fault: &Fault<'_>, path: &Path<'_>) -> Result<(), Halt> {
        self.errors.add(*fault, path, &mut self.tracer);
        Err(Halt::Null)
    }
}
