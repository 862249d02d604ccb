//! Updates, of a whole location or of a part of its value.

use proc_macro2::Span;
use syn::{BinOp, Expr, ExprBinary, ExprMethodCall};

use super::scope::Bound;
use super::typing::typed;
use super::{Lowering, Meaning};
use crate::desugar::{lends, takes_or_puts};
use crate::model::{Change, Effect, Kind, Location, MethodCall, Rule, Shape, Step, Term};
use crate::syntax::{application, unwrap};
use crate::tokens::{leaves, name_of};

/// A location, and the way from its value to a part of that.
type Part = (Location, Vec<Step>);

/// What a field, an element or the inside of an `Option` is part of.
fn root_of(part: &Expr) -> &Expr {
    match unwrap(part) {
        Expr::Field(syn::ExprField { base: whole, .. })
        | Expr::Index(syn::ExprIndex { expr: whole, .. })
        | Expr::Try(syn::ExprTry { expr: whole, .. })
        | Expr::Unary(syn::ExprUnary { op: syn::UnOp::Deref(_), expr: whole, .. }) => {
            root_of(whole)
        }
        root => root,
    }
}

impl Lowering<'_> {
    pub fn update(&mut self, target: &Expr, value: &Expr, equals: Option<Span>) -> Option<Rule> {
        if matches!(target, Expr::Infer(_)) && self.is_in_order() {
            return Some(Rule::Do(self.term(value)));
        }
        if self.is_of_variable(target)
            || self.is_in_order() && matches!(root_of(target), Expr::MethodCall(_))
        {
            return Some(match unwrap(target) {
                Expr::Tuple(_) => Rule::Do(self.term(&syn::parse_quote!(#target = #value))),
                _ => self.assignment(target, value),
            });
        }
        if let Some(span) = equals.filter(|_| !self.is_in_order()) {
            self.errors.at(span, "an update is written `:=`, not `=`");
        }
        let (place, value) = (self.changed_place(target, "be updated"), self.term(value));
        let (location, path) = place?;
        let ty = &self.program.symbols[location.symbol].ty;
        let value = self.kept(if path.is_empty() { typed(value, ty) } else { value });
        if !path.is_empty() || self.is_in_order() {
            return Some(self.change(location, path, Effect::Set(value)));
        }
        self.updates += 1;
        Some(Rule::Update { id: self.updates, location, value })
    }

    pub fn sum(&mut self, sum @ ExprBinary { left, op, right, .. }: &ExprBinary) -> Option<Rule> {
        if let (Expr::Unary(syn::ExprUnary { op: syn::UnOp::Deref(_), expr, .. }), false) =
            (unwrap(left), self.is_in_order())
        {
            if let Expr::MethodCall(_) = unwrap(expr) {
                let ((location, path), calls) = self.calls(expr)?;
                let value = self.term(right);
                return Some(self.change(location, path, Effect::Through(calls, *op, value)));
            }
        }
        if self.is_of_variable(left)
            || self.is_in_order() && matches!(root_of(left), Expr::MethodCall(_))
        {
            return Some(Rule::Do(self.term(&Expr::Binary(sum.clone()))));
        }
        if !matches!(op, BinOp::AddAssign(_) | BinOp::SubAssign(_)) && !self.is_in_order() {
            self.errors.over(op, "only `+=` and `-=` change a place in parallel; write this update in full, such as `x := x * 2`");
        }
        let (place, value) = (self.changed_place(left, "be updated"), self.term(right));
        place.map(|(location, path)| self.change(location, path, Effect::Sum(*op, value)))
    }

    /// In a `seq`, a call in a term that changes a location.
    pub fn changing_call(&mut self, call: &ExprMethodCall) -> Option<Term> {
        let name = call.method.to_string();
        // A process then notes only that entry, and not the whole map.
        let has_entry = self.is_in_process() && (name == "entry" || name == "get_mut");
        let changes = takes_or_puts(&name) || has_entry;
        let is_location = changes && self.is_changeable(&call.receiver);
        // `String::replace` has two arguments, and changes nothing.
        if !is_location || name == "replace" && call.args.len() > 1 {
            return None;
        }
        match self.method_calls(&Expr::MethodCall(call.clone()))? {
            Rule::Do(Term { kind: Kind::Change { change, .. }, span, facts }) => {
                Some(Term { kind: Kind::Change { change, is_statement: false }, span, facts })
            }
            _ => None,
        }
    }

    /// Whether a term can change this place here.
    fn is_changeable(&self, place: &Expr) -> bool {
        let Some((root, _)) = application(root_of(place)).filter(|_| self.is_in_order()) else {
            return false;
        };
        match self.binding_of(root).map(|at| &self.bindings[at].bound) {
            Some(Bound::Term(term)) => self.part_of_location(term).is_some(),
            Some(_) => false,
            None => {
                matches!(self.vocabulary.get(&name_of(root)), Some((Meaning::Symbol(id), _)) if !self.program.symbols[*id].is_static)
            }
        }
    }

    /// In a `seq`, `&mut place`, if the place is in the state.
    pub fn lent(&mut self, place: &Expr) -> Option<Term> {
        self.is_changeable(place).then_some(())?;
        let (location, path) = self.changed_place(place, "be lent")?;
        self.program.lent.insert(location.symbol);
        let Rule::Do(term) = self.change(location, path, Effect::Lend) else { return None };
        Some(term)
    }

    /// The same, for the receiver of a method that is known by its name to take `&mut self`.
    pub fn lent_receiver(&mut self, receiver: &Expr, method: &str) -> Option<Term> {
        lends(method).then(|| self.lent(receiver)).flatten()
    }

    /// `place.first(..).second(..)`
    pub fn method_calls(&mut self, receiver: &Expr) -> Option<Rule> {
        if self.is_of_variable(receiver) {
            return Some(Rule::Do(self.term(receiver)));
        }
        let ((location, path), calls) = self.calls(receiver)?;
        Some(self.change(location, path, Effect::Calls(calls)))
    }

    fn calls(&mut self, mut receiver: &Expr) -> Option<(Part, Vec<MethodCall>)> {
        let mut chain = Vec::new();
        while let Expr::MethodCall(call) = unwrap(receiver) {
            chain.push(call);
            receiver = &call.receiver;
        }
        let place = self.changed_place(receiver, "be changed by a method");
        let mut calls = Vec::new();
        for written in chain.into_iter().rev() {
            let mut argument = |argument| {
                self.scoped(|this| {
                    this.around.lends = true;
                    let argument = this.term(argument);
                    this.kept(argument)
                })
            };
            let arguments = written.args.iter().map(&mut argument).collect();
            calls.push(MethodCall { written: written.clone(), arguments });
        }
        place.map(|place| (place, calls))
    }

    fn change(&mut self, location: Location, path: Vec<Step>, effect: Effect) -> Rule {
        (self.updates, self.repeatable) = (self.updates + 1, self.repeatable + 1);
        let (span, change) =
            (location.span, Box::new(Change { id: self.updates, location, path, effect }));
        match self.is_in_order() {
            true => {
                Rule::Do(self.pin(Term::new(Kind::Change { change, is_statement: true }, span)))
            }
            false => Rule::Change(change),
        }
    }

    /// `role` completes "cannot ..".
    fn changed_place(&mut self, target: &Expr, role: &str) -> Option<Part> {
        let mut steps = Vec::new();
        let mut root = unwrap(target);
        loop {
            let (whole, step) = match root {
                Expr::Field(field) => (&field.base, Step::Field(field.member.clone())),
                Expr::Index(index) if crate::syntax::reply_location(&index.index).is_none() => (
                    &index.expr,
                    Step::Index(self.term(&index.index), index.bracket_token.span.join()),
                ),
                Expr::Try(inside) => (&inside.expr, Step::Unwrap(inside.question_token.span)),
                Expr::Unary(syn::ExprUnary { op: syn::UnOp::Deref(_), expr, .. }) => {
                    (expr, Step::Deref)
                }
                _ => break,
            };
            steps.push(step);
            root = unwrap(whole);
        }
        let abbreviated = application(root).filter(|(_, arguments)| arguments.is_empty());
        let abbreviated =
            abbreviated.and_then(|(name, _)| self.binding_of(name).and_then(|_| self.name(name)));
        let location = match abbreviated.and_then(|term| self.part_of_location(&term)) {
            Some((location, _)) if location.sequence != self.sequence_here() => {
                let symbol = &self.program.symbols[location.symbol].name;
                let message = format!(
                    "in this `seq` the name stands for the old value of `{symbol}`, so it cannot change it; write `{symbol}` itself"
                );
                self.errors.over(root, message);
                return None;
            }
            Some((location, outer)) => {
                steps.extend(outer);
                Location { span: syn::spanned::Spanned::span(root), ..location }
            }
            None => self.dynamic_location(root, role)?,
        };
        steps.reverse();
        self.worked_on.extend(self.around.position.map(|_| location.symbol));
        Some((Location { sequence: self.sequence_here(), ..location }, steps))
    }

    /// The steps are innermost first.
    fn part_of_location(&self, term: &Term) -> Option<Part> {
        let (mut term, mut steps) = (self.substituted(term), Vec::new());
        loop {
            let (whole, step) = match &term.kind {
                Kind::Read(location) if !self.program.symbols[location.symbol].is_static => {
                    return Some((location.clone(), steps));
                }
                Kind::Index(operands) => {
                    (&operands[0], Step::Index(operands[1].clone(), term.span))
                }
                Kind::Unwrap(option) => (&**option, Step::Unwrap(term.span)),
                Kind::Rust { tokens, operands, shape: Shape::Projection } => {
                    match &leaves(tokens)[..] {
                        [_, _] => (&operands[0].2, Step::Deref),
                        [_, _, member] => {
                            (&operands[0].2, Step::Field(syn::parse2(member.clone().into()).ok()?))
                        }
                        _ => return None,
                    }
                }
                _ => return None,
            };
            steps.push(step);
            term = self.substituted(whole);
        }
    }
}
