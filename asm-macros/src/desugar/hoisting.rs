//! Takes the pauses out of the terms of a process, so that each is a statement of its own.
//!
//! An `if`, a `match`, a loop or a block that updates, or is left in a branch, becomes statements too.
//! Unless a pause follows it, those run where it stands.

use std::collections::HashMap;

use proc_macro2::{Ident, Span};
use quote::{ToTokens, format_ident};
use syn::spanned::Spanned;
use syn::visit_mut::VisitMut;
use syn::{Expr, Lifetime, Pat, parse_quote};

use super::branches::{Branch, way};
use super::footprints::{Footprint, Names, mutable_variables};
use super::order::{Role, assignment, operands};
use super::tails::yielding;
use crate::errors::Errors;
use crate::syntax::{
    AsyncBlock, ITEMS, LoopHeader, Parameter, Pause, Process, Recipient, Repetition, Rule,
    SelectArm, VALUE, application, has_let, links, root_of, text, unwrap,
};
use crate::tokens::{generated_at, name_of};
use crate::types::name_of_type;

pub fn rewrite(
    process: &mut Process,
    parameters: &[Parameter],
    names: &Names,
    errors: &mut Errors,
) {
    let mut variables = mutable_variables(&process.tokens);
    variables.extend(parameters.iter().filter(|it| it.is_mutable).map(|it| name_of(&it.name)));
    let result = process.result.as_ref();
    let returns_errors = result.and_then(name_of_type).is_some_and(|name| name.ends_with("Result"));
    let mut body = std::mem::take(&mut process.body);
    if result.is_some() {
        yielding(&mut body, Recipient::Caller);
    }
    let mut hoister = Hoister {
        errors,
        names: Names { variables, returns_errors, ..names.clone() },
        before: Vec::new(),
        taken: Footprint::default(),
        lifting: Lifting::None,
        origins: HashMap::new(),
        loops: Vec::new(),
        branches: Vec::new(),
        numbers: 0,
        pauses: 0,
    };
    process.body = hoister.block(body);
    process.pauses = hoister.pauses > 0;
    process.origins = hoister.origins;
}

/// Why a term that does not pause must be taken out of its statement.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Lifting {
    None,
    /// The statement may evaluate it later, twice or never, as it does the argument of a rule.
    Lazy,
    /// A pause follows, across which its value is stored.
    Pause,
}

pub(super) struct Hoister<'a> {
    pub errors: &'a mut Errors,
    pub names: Names,
    /// What goes before the current statement.
    pub before: Vec<Rule>,
    /// The footprint of the terms that have gone there.
    pub taken: Footprint,
    pub lifting: Lifting,
    origins: HashMap<String, Vec<String>>,
    /// The label of each loop around it, and who gets its value.
    loops: Vec<(Option<Lifetime>, Option<Recipient>)>,
    branches: Vec<Branch>,
    pub numbers: usize,
    pauses: usize,
}

fn is_simple(pattern: &Pat) -> bool {
    matches!(pattern, Pat::Wild(_) | Pat::Ident(syn::PatIdent { by_ref: None, subpat: None, .. }))
}

fn wildcard() -> Pat {
    parse_quote!(_)
}

impl Hoister<'_> {
    pub(super) fn variable(&mut self, prefix: &str, span: Span) -> Ident {
        self.numbers += 1;
        format_ident!("{prefix}{}", self.numbers, span = generated_at(span))
    }

    /// A variable for the value of `term`.
    pub(super) fn value_of(&mut self, term: &(impl ToTokens + Spanned)) -> Ident {
        let variable = self.variable(VALUE, term.span());
        self.origins.insert(variable.to_string(), vec![text(term)]);
        variable
    }

    pub(super) fn with_lifting<T>(
        &mut self,
        lifting: Lifting,
        rewrite: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let outer = std::mem::replace(&mut self.lifting, lifting);
        let rewritten = rewrite(self);
        self.lifting = outer;
        rewritten
    }

    fn block(&mut self, rules: Vec<Rule>) -> Vec<Rule> {
        let outer_before = std::mem::take(&mut self.before);
        let outer_taken = std::mem::take(&mut self.taken);
        let mut block = Vec::new();
        for rule in rules {
            let binds = matches!(rule, Rule::Let { .. } | Rule::Valued { .. });
            let rule = self.with_lifting(Lifting::None, |this| this.statement(rule));
            let mut statements = std::mem::take(&mut self.before);
            statements.push(rule);
            if binds || statements.len() == 1 {
                block.extend(statements)
            } else {
                block.push(Rule::Block(statements))
            }
        }
        self.before = outer_before;
        self.taken = outer_taken;
        block
    }

    fn branch(&mut self, branch: Branch, rules: &mut Vec<Rule>) {
        self.branches.push(branch);
        *rules = self.block(std::mem::take(rules));
        self.branches.pop();
    }

    pub(super) fn statement(&mut self, mut rule: Rule) -> Rule {
        match &mut rule {
            Rule::Call(term) | Rule::Tail(term) if matches!(unwrap(term), Expr::Await(_)) => {
                let mut pause = self.bound(wildcard(), None, unwrap(term).clone());
                if let Rule::Await { is_ignored, .. } = &mut pause {
                    *is_ignored = true;
                }
                return pause;
            }
            Rule::Let { pattern, ty, term, otherwise: None }
                if is_simple(pattern)
                    && self.is_statement(term)
                    && !matches!(unwrap(term), Expr::Try(_)) =>
            {
                return self.bound(pattern.clone(), ty.take(), unwrap(term).clone());
            }
            Rule::Let { pattern, term, otherwise, .. } => {
                let exact = format!("unless let {}={}", text(&*pattern), text(&*term));
                self.visit_expr_mut(term);
                if let Some(rules) = otherwise {
                    self.branch(Branch::alone(Some("else".into()), exact), rules);
                }
            }
            Rule::Update { target, value, .. } => self.in_order(assignment(target, value)),
            Rule::Sum(sum) => self.in_order(assignment(&mut sum.left, &mut sum.right)),
            Rule::Call(term) | Rule::Tail(term) | Rule::Issue(term) => {
                let lifting = self.lifting_for(term);
                self.with_lifting(lifting, |this| this.visit_expr_mut(term));
            }
            Rule::Spawn(term) | Rule::Yield(_, term) => self.visit_expr_mut(term),
            Rule::Return(_, value) => value.iter_mut().for_each(|it| self.visit_expr_mut(it)),
            Rule::Leave { label, value, .. } => {
                let left = self.loops.iter().rfind(|(own, _)| label.is_none() || own == label);
                if let Some((to, value)) = left.and_then(|it| it.1).zip(value.clone()) {
                    return self.statement(to.give(value));
                }
            }
            Rule::Block(rules) | Rule::Seq(_, rules) | Rule::Valued { body: rules, .. } => {
                *rules = self.block(std::mem::take(rules))
            }
            Rule::If { arms, otherwise } => {
                return self.conditional(std::mem::take(arms), std::mem::take(otherwise));
            }
            Rule::Match { term, arms } => {
                let matched = text(&*term);
                self.visit_expr_mut(term);
                let texts = arms.iter().map(|arm| {
                    let released = format!("{matched} is {}", text(&arm.pattern));
                    let guard = arm.guard.iter().map(|guard| format!(" if {}", text(guard)));
                    (released.clone(), released + &guard.collect::<String>())
                });
                for (branch, arm) in Branch::all(texts.collect()).zip(arms) {
                    self.branch(branch, &mut arm.body);
                }
            }
            Rule::Forall { header, .. } => self.first_range(header),
            Rule::Choose { header, body, otherwise } => {
                let range = text(&header.ranges[0].1);
                self.first_range(header);
                let texts =
                    ["chosen", "else"].map(|word| (word.into(), format!("{word} in {range}")));
                for (branch, rules) in Branch::all(texts.into()).zip([body, otherwise]) {
                    self.branch(branch, rules);
                }
            }
            Rule::Repeat { .. } => return self.repetition(rule),
            Rule::Select(pause, arms) => {
                *pause = self.pause(pause.span);
                let sources = arms.iter_mut().filter(|arm| arm.block.is_none());
                self.arguments(sources.map(|arm| &mut arm.source));
                let texts = arms.iter().map(|arm| (arm.text.clone(), arm.text.clone()));
                for (branch, arm) in Branch::all(texts.collect()).zip(arms) {
                    self.select_arm(branch, arm);
                }
            }
            Rule::Par(_)
            | Rule::Fail(..)
            | Rule::Await { .. }
            | Rule::Join { .. }
            | Rule::Part(_)
            | Rule::Items { .. }
            | Rule::Earlier { .. } => {}
        }
        rule
    }

    /// The arguments of a rule or a `derived` symbol stand for their terms.
    fn lifting_for(&self, call: &Expr) -> Lifting {
        let name = application(root_of(call)).map(|(name, _)| name_of(name)).unwrap_or_default();
        let is_lazy = self.names.rules.contains(&name) || self.names.derived.contains_key(&name);
        if is_lazy { Lifting::Lazy } else { Lifting::None }
    }

    fn first_range(&mut self, header: &mut LoopHeader) {
        self.with_lifting(Lifting::Lazy, |this| this.visit_expr_mut(&mut header.ranges[0].1));
    }

    pub(super) fn pause(&mut self, span: Span) -> Pause {
        self.pauses += 1;
        Pause { span, way: way(&self.branches) }
    }

    /// A pause in a condition stays there, and is reported.
    pub(super) fn arguments<'e>(&mut self, sources: impl IntoIterator<Item = &'e mut Expr>) {
        self.arguments_lifted(sources, Lifting::None);
    }

    pub(super) fn arguments_lifted<'e>(
        &mut self,
        sources: impl IntoIterator<Item = &'e mut Expr>,
        mut lifting: Lifting,
    ) {
        let mut all = Vec::new();
        for source in sources {
            lifting = lifting.max(self.lifting_for(source));
            match source {
                // If the condition holds, the other sources are not evaluated.
                _ if application(source).is_some_and(|(name, _)| name == "until") => {
                    lifting = Lifting::Lazy
                }
                Expr::Call(_) => all.extend(operands(source).into_iter().flatten()),
                _ => all.push((source, Role::Place)),
            }
        }
        self.with_lifting(lifting, |this| this.in_order(all));
    }

    /// The value of an `async` block goes to its arm, and nothing else leaves the block.
    fn async_block(&mut self, branch: Branch, block: &mut AsyncBlock, pattern: &Pat) {
        self.numbers += 1;
        block.id = self.numbers;
        if let Pat::Type(typed) = pattern {
            block.ty = Some(typed.ty.clone());
        }
        yielding(&mut block.body, Recipient::Block(block.id));
        let loops = std::mem::take(&mut self.loops);
        let returns_errors = std::mem::take(&mut self.names.returns_errors);
        self.branch(branch, &mut block.body);
        self.loops = loops;
        self.names.returns_errors = returns_errors;
    }

    fn select_arm(&mut self, branch: Branch, arm: &mut SelectArm) {
        if let Some(block) = &mut arm.block {
            let inside = Branch {
                released: Some("in async".into()),
                exact: "in async".into(),
                ..branch.clone()
            };
            self.async_block(inside, block, &arm.pattern);
        }
        if !is_simple(&arm.pattern) {
            let whole = self.value_of(&arm.pattern);
            let (pattern, ty) = match std::mem::replace(&mut arm.pattern, parse_quote!(#whole)) {
                Pat::Type(typed) => (*typed.pat, Some(typed.ty)),
                untyped => (untyped, None),
            };
            for body in [&mut arm.body].into_iter().chain(&mut arm.late) {
                body.insert(
                    0,
                    Rule::Let {
                        pattern: pattern.clone(),
                        ty: ty.clone(),
                        term: parse_quote!(#whole),
                        otherwise: None,
                    },
                );
            }
        }
        self.branch(branch, &mut arm.body);
        let Some(late) = &mut arm.late else { return };
        // A `late` block is a process of its own, with no result.
        let loops = std::mem::take(&mut self.loops);
        let returns_errors = std::mem::take(&mut self.names.returns_errors);
        let text = format!("late {}", arm.text);
        self.branch(Branch::alone(Some(text.clone()), text), late);
        self.loops = loops;
        self.names.returns_errors = returns_errors;
    }

    fn conditional(&mut self, mut arms: Vec<(Expr, Vec<Rule>)>, mut otherwise: Vec<Rule>) -> Rule {
        let is_long_chain = |condition: &Expr| {
            has_let(condition)
                && links(condition)
                    .iter()
                    .skip(1)
                    .any(|link| self.names.escapes(link) || has_let(link))
        };
        let apart = arms
            .iter()
            .skip(1)
            .position(|(condition, _)| self.names.escapes(condition) || is_long_chain(condition));
        if let Some(last) =
            if arms.len() > 1 && is_long_chain(&arms[0].0) { Some(0) } else { apart }
        {
            otherwise = vec![Rule::If { arms: arms.split_off(last + 1), otherwise }];
        }
        if is_long_chain(&arms[0].0) {
            let (condition, body) = arms.remove(0);
            self.numbers += 1;
            let id = self.numbers;
            let span = condition.span();
            let taken = vec![Rule::Block(body), Rule::Yield(id, parse_quote!(()))];
            let nest = |inner, link: &Expr| {
                vec![Rule::If { arms: vec![(link.clone(), inner)], otherwise: Vec::new() }]
            };
            let mut body = links(&condition).into_iter().rev().fold(taken, nest);
            body.push(Rule::Block(otherwise));
            let pattern = wildcard();
            return self.statement(Rule::Valued {
                id,
                span,
                pattern,
                ty: None,
                body,
                is_inline: false,
            });
        }
        let conditions: Vec<_> = arms.iter().map(|(condition, _)| text(condition)).collect();
        self.visit_expr_mut(&mut arms[0].0);
        let texts = conditions.iter().map(|condition| format!("if {condition}"));
        let texts = texts.chain([format!("unless {}", conditions.join(", "))]);
        let bodies = arms.iter_mut().map(|(_, body)| body).chain([&mut otherwise]);
        for (branch, body) in Branch::all(texts.map(|it| (it.clone(), it)).collect()).zip(bodies) {
            self.branch(branch, body);
        }
        Rule::If { arms, otherwise }
    }

    /// A `for` that pauses is a `loop` over a variable that has the remaining items.
    fn repetition(&mut self, rule: Rule) -> Rule {
        let Rule::Repeat { span, label, mut sort, recipient, body } = rule else { return rule };
        let outer_branches = self.branches.len();
        let mut origins = Vec::new();
        if let Repetition::For { pattern, range, .. } = &mut *sort {
            origins = vec![text(&**pattern), text(&**range)];
            self.visit_expr_mut(range);
            self.branches.push(Branch::alone(None, format!("for {}", origins.join(" in "))));
        }
        self.loops.push((label.clone(), recipient));
        let pauses_before = self.pauses;
        let body = self.block(body);
        self.loops.pop();
        self.branches.truncate(outer_branches);
        match *sort {
            Repetition::For { pattern, range, uses_item, is_left_early }
                if self.pauses > pauses_before =>
            {
                let rest = self.variable(ITEMS, pattern.span());
                self.origins.insert(rest.to_string(), origins);
                let item = uses_item.then_some(*pattern);
                let (items, next) = super::tails::items(&rest, item, *range, is_left_early);
                let stop = vec![Rule::Leave { span, label: None, continues: false, value: None }];
                let body = vec![Rule::If { arms: vec![(next, body)], otherwise: stop }];
                Rule::Block(vec![
                    items,
                    Rule::Repeat { span, label, sort: Repetition::Loop.into(), recipient, body },
                ])
            }
            sort => Rule::Repeat { span, label, sort: sort.into(), recipient, body },
        }
    }
}
