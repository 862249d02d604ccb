//! Updates, of a whole location or of a part of its value.

use syn::{Expr, ExprBinary};

use super::Lowering;
use super::typing::typed;
use crate::model::{Change, Effect, Kind, Location, MethodCall, Rule, Shape, Step, Term};
use crate::syntax::{application, unwrap};
use crate::tokens::leaves;

impl Lowering<'_> {
    pub fn update(&mut self, target: &Expr, value: &Expr) -> Option<Rule> {
        let (place, value) = (self.changed_place(target, "be updated"), self.term(value));
        let (location, path) = place?;
        if !path.is_empty() {
            let value = self.kept(value);
            return Some(self.change(location, path, Effect::Set(value)));
        }
        self.updates += 1;
        let value = self.kept(typed(value, &self.program.symbols[location.symbol].ty));
        Some(Rule::Update { id: self.updates, location, value })
    }

    pub fn sum(&mut self, ExprBinary { left, op, right, .. }: &ExprBinary) -> Option<Rule> {
        let (place, value) = (self.changed_place(left, "be updated"), self.term(right));
        place.map(|(location, path)| self.change(location, path, Effect::Sum(*op, value)))
    }

    /// `place.first(..).second(..)`
    pub fn method_calls(&mut self, mut receiver: &Expr) -> Option<Rule> {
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
        place.map(|(location, path)| self.change(location, path, Effect::Calls(calls)))
    }

    fn change(&mut self, location: Location, path: Vec<Step>, effect: Effect) -> Rule {
        (self.updates, self.repeatable) = (self.updates + 1, self.repeatable + 1);
        Rule::Change(Box::new(Change { id: self.updates, location, path, effect }))
    }

    /// `role` completes "cannot ..".
    fn changed_place(&mut self, target: &Expr, role: &str) -> Option<(Location, Vec<Step>)> {
        let mut steps = Vec::new();
        let mut root = unwrap(target);
        loop {
            let (whole, step) = match root {
                Expr::Field(field) => (&field.base, Step::Field(field.member.clone())),
                Expr::Index(index) if crate::syntax::reply_location(&index.index).is_none() => {
                    (&index.expr, Step::Index(self.term(&index.index)))
                }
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
            Some((location, outer)) => {
                steps.extend(outer);
                Location { span: syn::spanned::Spanned::span(root), ..location }
            }
            None => self.dynamic_location(root, role)?,
        };
        steps.reverse();
        Some((location, steps))
    }

    /// The steps are innermost first.
    fn part_of_location(&self, term: &Term) -> Option<(Location, Vec<Step>)> {
        let (mut term, mut steps) = (self.substituted(term), Vec::new());
        loop {
            let (whole, step) = match &term.kind {
                Kind::Read(location) if !self.program.symbols[location.symbol].is_static => {
                    return Some((location.clone(), steps));
                }
                Kind::Index(operands) => (&operands[0], Step::Index(operands[1].clone())),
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
