//! What a call of a method may do to its receiver.
//!
//! In a statement `rustc` decides whether a call changes a symbol or a variable: see
//! [`Invocation`]. Anywhere else a receiver is only lent, so that `rustc` refuses a change.

use proc_macro2::Span;
use syn::{Expr, ExprMethodCall, Type};

use super::Lowering;
use super::inference::element;
use crate::model::{Access, Invocation, Kind, MethodCall, Mutability, Reason, Step, Term, Use};
use crate::std_methods::{self, Fact};
use crate::types::{inside_option, is_collection, is_plain, is_primitive};

/// The type of a place, as far as it follows from declarations.
fn declared_type(place: &Term) -> Option<&Type> {
    place.facts.ty.as_deref().or_else(|| match place.last_step()? {
        (list, Step::Index(index, _)) if !index.facts.is_range => element(declared_type(list)?),
        (option, Step::Unwrap(_)) => inside_option(declared_type(option)?),
        _ => None,
    })
}

/// Whether the method is sure not to change a symbol's value. A wrong guess is a compile error.
fn only_reads_symbol(receiver: &Term, method: &str, is_statement: bool) -> bool {
    let holds_no_cells = receiver.root().facts.ty.as_deref().is_some_and(is_plain);
    let is_standard = |ty| is_collection(ty) || is_primitive(ty) || inside_option(ty).is_some();
    let seems_to_read = std_methods::has(method, Fact::Reads)
        || std_methods::consumes(method, true)
        || std_methods::seems_to_read(method) && !method.contains("mut");
    match holds_no_cells {
        true => seems_to_read,
        // The statement may be there to change a `Cell`.
        false if is_statement => false,
        false => {
            std_methods::has(method, Fact::AlwaysReads)
                || seems_to_read && declared_type(receiver).is_some_and(is_standard)
        }
    }
}

fn only_reads_variable(receiver: &Term, method: &str) -> bool {
    std_methods::has(method, Fact::AlwaysReads)
        || std_methods::has(method, Fact::Reads)
            && declared_type(receiver).is_some_and(is_collection)
}

impl Lowering<'_> {
    /// Whether the call is an [`Invocation`], given what [`Self::receiver`] has found.
    pub fn is_invocation(
        &self,
        receiver: &Term,
        usage: Use,
        call: &ExprMethodCall,
        is_statement: bool,
    ) -> bool {
        if self.changeable_symbol(receiver).is_some() {
            return !only_reads_symbol(receiver, &call.method.to_string(), is_statement);
        }
        let is_variable = matches!(receiver.base().kind, Kind::Bound { .. });
        let is_lent = receiver.base().lender().is_some() && std_methods::undoable(call).is_some();
        self.is_in_order()
            && usage == Use::Receiver
            && (is_variable || is_lent || std_methods::index_check(call).is_some())
    }

    /// Makes one of the term for a call, whose first operand is the receiver.
    pub fn invocation(&mut self, call: Term, written: &ExprMethodCall, is_statement: bool) -> Term {
        let Kind::Rust { operands, .. } = call.kind else { return call };
        let mut operands = operands.into_iter().map(|(.., operand)| operand);
        let Some(receiver) = operands.next() else { return super::placeholder(call.span) };
        let symbol = self.changeable_symbol(&receiver);
        let arguments = operands
            .map(|it| if symbol.is_some() && is_statement { self.kept(it) } else { it })
            .collect();
        let watching = self
            .statements
            .watching
            .iter()
            .filter(|(owner, _)| owner.is_none() || *owner == receiver.owner())
            // The call that has lent the receiver has told them.
            .filter(|_| receiver.base().lender().is_none());
        let invocation = Invocation {
            tells: watching.map(|(_, watch)| *watch).collect(),
            id: self.fresh_number(),
            consumes: symbol.is_some() && std_methods::consumes(&written.method.to_string(), true),
            receiver,
            call: MethodCall { written: written.clone(), arguments },
            is_statement,
        };
        self.statements
            .worked_on
            .extend(symbol.map(|symbol| (symbol, invocation.is_likely_change())));
        let is_standard = declared_type(&invocation.receiver).is_some_and(is_collection);
        let mut term = Term::new(Kind::Invocation(invocation.into()), call.span);
        term.facts.changes |=
            symbol.is_some() && is_standard && std_methods::deferred(written).is_some();
        term.facts.local = call.facts.local;
        term.facts.namespace = call.facts.namespace;
        self.pin(term)
    }

    /// Has `rustc` refuse any call in the term that changes its receiver.
    pub fn forbid_calls(&mut self, term: &Term, reason: Reason) {
        for (_, access) in self.program.accesses([term]) {
            if let Access::Call(id) = access {
                self.program.forbidden.insert(id, reason);
            }
        }
    }

    /// A `move` closure could be meant to change a symbol, or only its own copy.
    pub fn forbid_moved_changes(&mut self, closure: &Term, word: Span) {
        let assigns = |it: &Term| {
            let changes_symbol =
                it.changed_places().iter().any(|place| self.changeable_symbol(place).is_some());
            changes_symbol
                && !matches!(it.kind, Kind::Rust { shape: crate::model::Shape::Borrow, .. })
        };
        if closure.has(&assigns) {
            self.errors.at(word, "a `move` closure cannot assign to a symbol; remove the `move`, or change a variable");
        }
        let mut open = vec![closure];
        while let Some(term) = open.pop() {
            open.extend(term.operands().into_iter().map(|(operand, _)| operand));
            if let Kind::Invocation(call) = &term.kind {
                let is_unclear =
                    self.changeable_symbol(&call.receiver).is_some() && !call.is_likely_change();
                self.program.forbidden.extend(is_unclear.then_some((call.id, Reason::InClosure)));
            }
        }
    }

    /// Rust's method lookup decides wherever it can. It cannot clone a receiver, so names decide that.
    pub fn receiver(&mut self, receiver: &Expr, term: &Term, method: &str) -> Use {
        let root = term.base();
        let takes_self = std_methods::consumes(method, term.facts.is_place);
        let converts = std_methods::has(method, Fact::Converts);
        let is_stored_list = self.process_variable(term).is_some()
            && term.facts.ty.as_deref().is_some_and(is_collection);
        let is_value = !root.facts.is_place && !root.facts.is_name;
        let is_free = match root.facts.variable {
            _ if is_stored_list && converts => false,
            Some(_)
                if self.process_variable(root).is_some() && only_reads_variable(term, method) =>
            {
                false
            }
            Some(Mutability::Declared) => true,
            Some(mutability) => !takes_self || mutability == Mutability::Lent && !converts,
            None => {
                is_value
                    && (self.is_in_order() && !takes_self
                        || self.lends_mutably(receiver) && !converts)
            }
        };
        if is_free {
            return Use::Receiver;
        }
        let call = self.fresh_number();
        // In a statement, a part of a temporary may be one of a symbol, behind a `&mut`.
        let is_temporary =
            root.facts.local.is_none() && is_value && !(self.is_in_order() && term.facts.is_place);
        match term.kind {
            Kind::Shared(node) if std_methods::has(method, Fact::Searches) => {
                if std_methods::has(method, Fact::Advances) {
                    self.lints.advanced.push((node, call));
                    self.program.locked.extend(self.around.repeats.then_some(call));
                }
            }
            _ if is_temporary => {}
            _ => drop(self.program.locked.insert(call)),
        }
        Use::Borrowed { takes_self, call }
    }
}
