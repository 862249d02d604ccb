//! Takes the pauses out of the terms of a process, so that each is a statement of its own.
//!
//! What a statement awaits goes before it, into variables. So does any `if`, `match`, loop or block
//! that pauses, updates or is left in a branch. The statement then reads the state as it is after them.

use proc_macro2::{Ident, Span};
use quote::{ToTokens, format_ident, quote_spanned};
use syn::spanned::Spanned;
use syn::visit_mut::{self, VisitMut};
use syn::{BinOp, Expr, Lifetime, Pat, Type, parse_quote};

use super::escapes::{has_let, links};
use super::footprints::{Footprint, Names, names_after};
use super::order::{Role, assignment, operands};
use super::tails::yielding;
use crate::errors::Errors;
use crate::syntax::{
    ITEMS, Parameter, Pause, Process, Recipient, Repetition, Rule, STATEMENT, SelectArm, VALUE,
    application, statements, text, ungroup, unwrap,
};
use crate::tokens::{generated_at, leaves, name_of};
use crate::types::name_of_type;

pub fn rewrite(
    process: &mut Process,
    parameters: &[Parameter],
    names: &Names,
    errors: &mut Errors,
) {
    let mut variables = names_after("mut", &leaves(&process.tokens));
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
        loops: Vec::new(),
        branches: Vec::new(),
        numbers: 0,
        pauses: 0,
    };
    process.body = hoister.block(body);
    process.pauses = hoister.pauses > 0;
}

pub(super) struct Hoister<'a> {
    errors: &'a mut Errors,
    pub names: Names,
    /// What goes before the current statement.
    pub before: Vec<Rule>,
    /// That of the terms which have gone there.
    pub taken: Footprint,
    /// The label of each loop around it, and who gets its value.
    loops: Vec<(Option<Lifetime>, Option<Recipient>)>,
    /// The conditions and patterns that lead to it.
    branches: Vec<String>,
    numbers: usize,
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

    fn block(&mut self, rules: Vec<Rule>) -> Vec<Rule> {
        let outer = (std::mem::take(&mut self.before), std::mem::take(&mut self.taken));
        let mut block = Vec::new();
        for rule in rules {
            let binds = matches!(rule, Rule::Let { .. } | Rule::Valued { .. });
            let rule = self.statement(rule);
            let mut statements = std::mem::take(&mut self.before);
            statements.push(rule);
            if binds || statements.len() == 1 {
                block.extend(statements)
            } else {
                block.push(Rule::Block(statements))
            }
        }
        (self.before, self.taken) = outer;
        block
    }

    fn branch(&mut self, way: String, rules: &mut Vec<Rule>) {
        self.branches.push(way);
        *rules = self.block(std::mem::take(rules));
        self.branches.pop();
    }

    fn statement(&mut self, mut rule: Rule) -> Rule {
        match &mut rule {
            Rule::Call(term) | Rule::Tail(term)
                if matches!(unwrap(term), Expr::Await(_) | Expr::Try(_))
                    && self.is_statement(term) =>
            {
                return self.bound(wildcard(), None, unwrap(term).clone());
            }
            Rule::Let { pattern, ty, term, otherwise: None }
                if is_simple(pattern) && self.is_statement(term) =>
            {
                return self.bound(pattern.clone(), ty.take(), unwrap(term).clone());
            }
            Rule::Let { term, otherwise, .. } => {
                self.visit_expr_mut(term);
                otherwise.iter_mut().for_each(|rules| self.branch("else".into(), rules));
            }
            Rule::Update { target, value, .. } => self.in_order(assignment(target, value)),
            Rule::Sum(sum) => self.in_order(assignment(&mut sum.left, &mut sum.right)),
            Rule::Call(term)
            | Rule::Tail(term)
            | Rule::Issue(term)
            | Rule::Spawn(term)
            | Rule::Yield(_, term) => self.visit_expr_mut(term),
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
                arms.iter_mut().for_each(|arm| {
                    self.branch(format!("{matched} is {}", text(&arm.pattern)), &mut arm.body)
                });
            }
            Rule::Forall { header, .. } => self.visit_expr_mut(&mut header.ranges[0].1),
            Rule::Choose { header, body, otherwise } => {
                self.visit_expr_mut(&mut header.ranges[0].1);
                self.branch("chosen".into(), body);
                self.branch("else".into(), otherwise);
            }
            Rule::Repeat { .. } => return self.repetition(rule),
            Rule::Select(pause, arms) => {
                *pause = self.pause(pause.span);
                self.arguments(arms.iter_mut().map(|arm| &mut arm.source));
                arms.iter_mut().for_each(|arm| self.select_arm(arm));
            }
            Rule::Par(_) | Rule::Fail(..) | Rule::Await { .. } | Rule::Items { .. } => {}
        }
        rule
    }

    fn pause(&mut self, span: Span) -> Pause {
        self.pauses += 1;
        Pause { span, branches: self.branches.join("; ") }
    }

    /// A pause in a condition stays there, and is reported.
    fn arguments<'e>(&mut self, sources: impl IntoIterator<Item = &'e mut Expr>) {
        let mut all = Vec::new();
        for source in sources {
            match source {
                _ if application(source).is_some_and(|(name, _)| name == "until") => {}
                Expr::Call(_) => all.extend(operands(source).into_iter().flatten()),
                _ => all.push((source, Role::Place)),
            }
        }
        self.in_order(all);
    }

    fn select_arm(&mut self, arm: &mut SelectArm) {
        if !is_simple(&arm.pattern) {
            let whole = self.variable(VALUE, arm.pattern.span());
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
        self.branch(arm.text.clone(), &mut arm.body);
        // A `late` block is a process of its own, with no result.
        let outer =
            (std::mem::take(&mut self.loops), std::mem::take(&mut self.names.returns_errors));
        arm.late.iter_mut().for_each(|late| self.branch(format!("late {}", arm.text), late));
        (self.loops, self.names.returns_errors) = outer;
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
            let (id, span) = (self.numbers, condition.span());
            let taken = vec![Rule::Block(body), Rule::Yield(id, parse_quote!(()))];
            let nest = |inner, link: &Expr| {
                vec![Rule::If { arms: vec![(link.clone(), inner)], otherwise: Vec::new() }]
            };
            let mut body = links(&condition).into_iter().rev().fold(taken, nest);
            body.push(Rule::Block(otherwise));
            return self.statement(Rule::Valued { id, span, pattern: wildcard(), ty: None, body });
        }
        let ways: Vec<_> = arms.iter().map(|(condition, _)| text(condition)).collect();
        self.visit_expr_mut(&mut arms[0].0);
        arms.iter_mut()
            .zip(&ways)
            .for_each(|((_, body), way)| self.branch(format!("if {way}"), body));
        self.branch(format!("unless {}", ways.join(", ")), &mut otherwise);
        Rule::If { arms, otherwise }
    }

    /// A `for` that pauses is a `loop` over a variable that has the remaining items.
    fn repetition(&mut self, rule: Rule) -> Rule {
        let Rule::Repeat { span, label, mut sort, recipient, body } = rule else { return rule };
        if let Repetition::For { range, .. } = &mut *sort {
            self.visit_expr_mut(range);
        }
        self.loops.push((label.clone(), recipient));
        let (before, body) = (self.pauses, self.block(body));
        self.loops.pop();
        match *sort {
            Repetition::For { pattern, range, uses_item } if self.pauses > before => {
                let (rest, item) =
                    (self.variable(ITEMS, pattern.span()), uses_item.then_some(*pattern));
                let (items, next) = super::tails::items(&rest, item, *range);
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

    /// Whether the term as a whole has to become statements.
    fn is_statement(&self, term: &Expr) -> bool {
        match unwrap(term) {
            Expr::Await(_) | Expr::Return(_) | Expr::Break(_) | Expr::Continue(_) => {
                self.names.escapes(term)
            }
            Expr::Try(attempt) => self.names.propagates(attempt),
            Expr::Macro(call) => call.mac.path.is_ident(STATEMENT),
            Expr::Binary(binary) => {
                matches!(binary.op, BinOp::And(_) | BinOp::Or(_))
                    && self.names.escapes(&binary.right)
            }
            Expr::If(branch) => {
                let mut rest = branch.clone();
                let is_chain = has_let(&branch.cond) && links(&branch.cond).len() > 1;
                *rest.cond = if is_chain { *rest.cond } else { parse_quote!(true) };
                self.names.escapes(&Expr::If(rest))
            }
            Expr::Match(matching) => self.names.escapes(&Expr::Match(syn::ExprMatch {
                expr: parse_quote!(()),
                ..matching.clone()
            })),
            Expr::Block(_) | Expr::Loop(_) | Expr::While(_) | Expr::ForLoop(_) => {
                self.names.escapes(term)
            }
            _ => false,
        }
    }

    /// The statement that gives a simple pattern the value of such a term.
    fn bound(&mut self, pattern: Pat, mut ty: Option<Box<Type>>, term: Expr) -> Rule {
        self.numbers += 1;
        let (id, span) = (self.numbers, term.span());
        let mut body = match term {
            Expr::Await(waiting) => {
                let (text, mut source) = (text(&waiting.base), *waiting.base);
                self.arguments([&mut source]);
                let pause = self.pause(source.span());
                let Some(ty) = ty else { return Rule::Await { pause, pattern, source, text } };
                let value = self.variable(VALUE, span);
                self.before.push(Rule::Await {
                    pause,
                    pattern: parse_quote!(#value),
                    source,
                    text,
                });
                return Rule::Let {
                    pattern,
                    ty: Some(ty),
                    term: parse_quote!(#value),
                    otherwise: None,
                };
            }
            Expr::Binary(syn::ExprBinary { left, op, right, .. }) => {
                let (decides, right) = (matches!(op, BinOp::Or(_)), vec![Rule::Tail(*right)]);
                let decided = vec![Rule::Tail(parse_quote!(#decides))];
                let (body, otherwise) = if decides { (decided, right) } else { (right, decided) };
                ty = ty.or(Some(parse_quote!(bool)));
                vec![Rule::If { arms: vec![(*left, body)], otherwise }]
            }
            Expr::Try(syn::ExprTry { expr, question_token, .. }) => {
                let matching = quote_spanned!(generated_at(question_token.span)=> match (#expr) {
                    __asm::Ok(__ok) => __ok,
                    __asm::Err(__error) => return __asm::Err(::core::convert::From::from(__error)),
                });
                statements(matching, self.errors)
            }
            Expr::Macro(call) => statements(call.mac.tokens, self.errors),
            other => statements(other.into_token_stream(), self.errors),
        };
        yielding(&mut body, Recipient::Block(id));
        self.statement(Rule::Valued { id, span, pattern, ty, body })
    }
}

impl VisitMut for Hoister<'_> {
    fn visit_expr_mut(&mut self, term: &mut Expr) {
        if self.is_statement(term) {
            self.taken.add(term, &self.names);
            let value = self.variable(VALUE, term.span());
            let statement = self.bound(parse_quote!(#value), None, unwrap(term).clone());
            self.before.push(statement);
            return *term = parse_quote!(#value);
        }
        match term {
            _ if !self.names.escapes(ungroup(term)) => {}
            Expr::If(syn::ExprIf { cond: head, .. })
            | Expr::Match(syn::ExprMatch { expr: head, .. }) => self.visit_expr_mut(head),
            Expr::Unsafe(_) => {}
            Expr::Macro(call) => self.macro_arguments(&mut call.mac),
            _ => match operands(term) {
                Some(operands) => self.in_order(operands),
                None => visit_mut::visit_expr_mut(self, term),
            },
        }
    }
}
