//! The updates of parallel rules, of a whole location or of a part of its value.

use proc_macro2::Span;
use syn::{BinOp, Expr, ExprBinary};

use super::Lowering;
use super::typing::typed;
use crate::model::{Change, Effect, Kind, Location, MethodCall, Rule, Step, Term};
use crate::syntax::{application, unwrap};

/// A location, and the way from its value to a part of that.
type Part = (Location, Vec<Step>);

impl Lowering<'_> {
    pub fn update(&mut self, target: &Expr, value: &Expr, equals: Option<Span>) -> Option<Rule> {
        if let Some(span) = equals {
            self.errors.at(span, "an update is written `:=`, not `=`");
        }
        let place = self.changed_place(target, "be updated");
        let value = self.term(value);
        let (location, path) = place?;
        let ty = &self.program.symbols[location.symbol].ty;
        let value = self.kept(if path.is_empty() { typed(value, ty) } else { value });
        if !path.is_empty() {
            return Some(self.change(location, path, Effect::Set(value)));
        }
        self.counts.updates += 1;
        Some(Rule::Update { id: self.counts.updates, location, value })
    }

    pub fn sum(&mut self, ExprBinary { left, op, right, .. }: &ExprBinary) -> Option<Rule> {
        if let Expr::Unary(syn::ExprUnary { op: syn::UnOp::Deref(_), expr, .. }) = unwrap(left) {
            if let Expr::MethodCall(_) = unwrap(expr) {
                let ((location, path), calls) = self.calls(expr)?;
                let value = self.term(right);
                return Some(self.change(location, path, Effect::Through(calls, *op, value)));
            }
        }
        if !matches!(op, BinOp::AddAssign(_) | BinOp::SubAssign(_)) {
            self.errors.over(op, "only `+=` and `-=` change a place in parallel; write this update in full, such as `x := x * 2`");
        }
        let place = self.changed_place(left, "be updated");
        let value = self.term(right);
        place.map(|(location, path)| self.change(location, path, Effect::Sum(*op, value)))
    }

    /// `place.first(..).second(..)`
    pub fn method_calls(&mut self, receiver: &Expr) -> Option<Rule> {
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
        self.counts.updates += 1;
        self.counts.repeatable += 1;
        Rule::Change(Box::new(Change { id: self.counts.updates, location, path, effect }))
    }

    /// `role` completes "cannot ..".
    pub fn changed_place(&mut self, target: &Expr, role: &str) -> Option<Part> {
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
        self.statements.worked_on.extend(self.around.position.map(|_| (location.symbol, true)));
        Some((Location { sequence: self.sequence_here(), ..location }, steps))
    }

    /// The steps are innermost first.
    fn part_of_location(&self, term: &Term) -> Option<Part> {
        let mut term = self.substituted(term);
        let mut steps = Vec::new();
        while let Some((whole, step)) = term.last_step() {
            steps.push(step.map(|index| (*index).clone()));
            term = self.substituted(whole);
        }
        let Kind::Read(location) = &term.kind else { return None };
        (!self.program.symbols[location.symbol].is_static).then(|| (location.clone(), steps))
    }
}
