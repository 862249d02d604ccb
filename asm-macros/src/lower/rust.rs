//! Every other Rust expression: a strict function of its operands, with Rust's scoping.

use proc_macro2::Ident;
use quote::{ToTokens, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::visit_mut::{self, VisitMut};
use syn::{BinOp, Expr, Pat, Stmt, UnOp};

use super::Lowering;
use super::holes::{Holes, spell_out};
use super::typing::{boolean, is_undef, lift_branches};
use crate::model::{Closures, Mutability, Reach, Shape, Term, Use};
use crate::syntax::{has_let, plain_name, unwrap, value_names};
use crate::tokens::{idents, is_punct};
use crate::types::is_primitive;

impl Lowering<'_> {
    pub fn rust(&mut self, expr: &Expr, is_statement: bool) -> Term {
        use syn::Lit::{Bool, Byte, Char, Float, Int};
        let shape = shape(expr);
        let mut is_invocation = false;
        let mut term = self.with_holes(shape, expr.span(), |holes| {
            let mut skeleton = expr.clone();
            match &mut skeleton {
                Expr::MethodCall(call) => is_invocation = holes.method_call(call, is_statement),
                other => holes.outermost(other),
            }
            // An attribute may stand on the last expression of a block, but not in parentheses.
            let tokens = skeleton.into_token_stream();
            if is_punct(tokens.clone().into_iter().next().as_ref(), '#') {
                quote!({ #tokens })
            } else {
                tokens
            }
        });
        if let (Expr::MethodCall(call), true) = (expr, is_invocation) {
            return self.invocation(term, call, is_statement);
        }
        if let Expr::Closure(syn::ExprClosure { capture: Some(word), .. }) = expr {
            self.forbid_moved_changes(&term, word.span);
        }
        lift_branches(&mut term, is_undef);
        term.facts.is_place = shape == Shape::Projection;
        term.facts.is_range = matches!(expr, Expr::Range(_));
        if is_conversion(expr) {
            let mut operands =
                term.operands().into_iter().skip(usize::from(matches!(expr, Expr::Call(_))));
            term.facts.is_harmless =
                operands.all(|(it, _)| it.facts.is_harmless && it.facts.is_primitive);
        }
        term.facts.is_primitive = match expr {
            Expr::Lit(syn::ExprLit { lit: Bool(_), .. }) => return boolean(term),
            Expr::Lit(literal) => matches!(literal.lit, Int(_) | Float(_) | Char(_) | Byte(_)),
            _ if is_conversion(expr) => true,
            _ if shape == Shape::Comparison => return boolean(term),
            _ => false,
        };
        if term.facts.is_primitive {
            term.facts.closures = Closures::None;
        }
        term
    }
}

/// `x as u8` or `u8::from(x)`.
fn is_conversion(expr: &Expr) -> bool {
    let names = |path: &syn::Path| match &path.segments.iter().collect::<Vec<_>>()[..] {
        [ty, function] => function.ident == "from" && is_primitive(&syn::parse_quote!(#ty)),
        _ => false,
    };
    match expr {
        Expr::Cast(cast) => is_primitive(&cast.ty),
        Expr::Call(call) => {
            matches!(&*call.func, Expr::Path(it) if it.qself.is_none() && names(&it.path))
        }
        _ => false,
    }
}

fn shape(expr: &Expr) -> Shape {
    match expr {
        Expr::Lit(_) | Expr::Path(_) => Shape::Atom,
        Expr::Field(_) | Expr::Unary(syn::ExprUnary { op: UnOp::Deref(_), .. }) => {
            Shape::Projection
        }
        Expr::Reference(_) => Shape::Borrow,
        Expr::Tuple(_) | Expr::Array(_) | Expr::Struct(_) | Expr::Cast(_) => Shape::Aggregate,
        Expr::Call(call) if plain_name(&call.func).is_some_and(|name| name == "Some") => {
            Shape::Some
        }
        Expr::Binary(syn::ExprBinary {
            op: BinOp::Lt(_) | BinOp::Le(_) | BinOp::Gt(_) | BinOp::Ge(_),
            ..
        }) => Shape::Comparison,
        Expr::If(syn::ExprIf { then_branch: block, .. })
        | Expr::Block(syn::ExprBlock { block, .. })
            if matches!(block.stmts[..], [Stmt::Expr(_, None)]) =>
        {
            Shape::Choice
        }
        _ => Shape::Other,
    }
}

pub fn comparison(op: BinOp, operands: [Term; 2]) -> Term {
    let left = Term::hole(0);
    let right = Term::hole(1);
    let span = operands[0].span;
    let operands = operands.map(|operand| (Use::Place, operand));
    boolean(Term::rust(quote!(#left #op #right), operands, Shape::Comparison, span))
}

impl Holes<'_, '_> {
    /// Says whether it is an [`Invocation`](crate::model::Invocation).
    fn method_call(&mut self, call: &mut syn::ExprMethodCall, is_statement: bool) -> bool {
        let syn::ExprMethodCall { receiver, method, .. } = &*call;
        let has_closure = call.args.iter().any(|it| matches!(unwrap(it), Expr::Closure(_)));
        let lends = has_closure && self.lowering.lends_mutably(quote!(#receiver #method));
        let is_invocation = self.cut_receiver(call, is_statement);
        self.call_arguments(&mut call.args, lends || is_invocation && is_statement);
        is_invocation
    }

    fn outermost(&mut self, expr: &mut Expr) {
        match expr {
            Expr::Call(call) => {
                self.cut_callee(&mut call.func, false);
                call.args.iter().for_each(|argument| self.lowering.note_given_away(argument));
                self.call_arguments(&mut call.args, false);
            }
            Expr::Field(syn::ExprField { base: operand, .. })
            | Expr::Unary(syn::ExprUnary { expr: operand, .. }) => self.cut(operand, Use::Place),
            // Rust makes `&(60 * 60)` a constant, and `rustc` itself refuses one that overflows.
            Expr::Reference(reference)
                if is_literal_arithmetic(&reference.expr) && reference.mutability.is_none() =>
            {
                let constant = Term::atom(&reference.expr, reference.expr.span());
                *reference.expr = self.hole(constant, Use::Place);
            }
            Expr::Reference(reference) => match reference.mutability {
                None => self.cut(&mut reference.expr, Use::Place),
                Some(_) => self.cut_lent(&mut reference.expr),
            },
            Expr::Assign(syn::ExprAssign { left, right, .. })
            | Expr::Binary(syn::ExprBinary {
                left,
                op: BinOp::BitAndAssign(_) | BinOp::BitOrAssign(_) | BinOp::BitXorAssign(_),
                right,
                ..
            }) => {
                self.cut_target(left);
                self.cut(right, Use::Value);
            }
            Expr::Binary(binary) => {
                let is_bitwise =
                    matches!(binary.op, BinOp::BitAnd(_) | BinOp::BitOr(_) | BinOp::BitXor(_));
                let usage = if is_bitwise { Use::Value } else { Use::Place };
                self.cut(&mut binary.left, usage);
                self.cut(&mut binary.right, usage);
            }
            Expr::Repeat(repeat) => self.cut(&mut repeat.expr, Use::Value),
            Expr::Const(_) => {}
            Expr::Async(_) | Expr::Yield(_) => {
                self.lowering
                    .errors
                    .over(&*expr, "a term cannot wait; declare an `external` symbol and ask it");
            }
            Expr::Let(binding) => self.lowering.errors.at(
                binding.let_token.span,
                "`let` can stand only at the start of a condition: `if let pattern = term && ..`",
            ),
            Expr::Return(_) if !self.lowering.around.in_closure => {
                self.lowering.errors.over(&*expr, "a term cannot `return`; use `if` and `else`");
            }
            _ => {
                self.lowering.program.diverges |=
                    matches!(expr, Expr::Return(_) | Expr::Break(_) | Expr::Continue(_));
                self.control_flow(expr);
            }
        }
    }

    fn call_arguments<'e>(
        &mut self,
        arguments: impl IntoIterator<Item = &'e mut Expr>,
        lends: bool,
    ) {
        self.lowering.around.lends = lends;
        arguments.into_iter().for_each(|argument| self.cut(argument, Use::Value));
    }

    fn control_flow(&mut self, expr: &mut Expr) {
        self.lowering.bind_own_labels(expr);
        match expr {
            Expr::Closure(closure) => {
                self.enter("a closure", Reach::Closure);
                let is_lent = std::mem::take(&mut self.lowering.around.lends);
                let from = if is_lent { Mutability::Lent } else { Mutability::No };
                closure.inputs.iter_mut().for_each(|input| self.declare(input, from));
                // A closure with a return type needs its braces.
                match &mut *closure.body {
                    Expr::Block(body) if body.label.is_none() => {
                        self.block(&mut body.block, Use::Value)
                    }
                    body => self.cut(body, Use::Value),
                }
            }
            Expr::If(branch) => {
                self.enter("a statement or a chain of `let`s", Reach::Nested);
                let advanced = self.lowering.lints.advanced.len();
                self.scoped(|this| {
                    this.guarded(&mut branch.cond, &mut branch.then_branch, Use::Result);
                });
                let advanced = self.lowering.lints.advanced.split_off(advanced);
                if let Some((_, otherwise)) = &mut branch.else_branch {
                    self.cut(otherwise, Use::Result);
                }
                self.lowering.lints.advanced.extend(advanced);
            }
            Expr::Match(matching) => {
                self.enter("the guard of an arm", Reach::Nested);
                self.matching(matching);
            }
            Expr::While(repeat) => {
                self.enter("a loop", Reach::Repeated);
                self.guarded(&mut repeat.cond, &mut repeat.body, Use::Value);
            }
            Expr::ForLoop(repeat) => {
                self.enter("a loop", Reach::Nested);
                let from = self.lowering.mutability_from(&repeat.expr);
                self.cut(&mut repeat.expr, Use::Value);
                self.enter("a loop", Reach::Repeated);
                self.declare(&mut repeat.pat, from);
                self.block(&mut repeat.body, Use::Value);
            }
            Expr::Loop(repeat) => {
                self.enter("a Rust block", Reach::Repeated);
                self.block(&mut repeat.body, Use::Value);
            }
            Expr::Block(syn::ExprBlock { block, .. })
            | Expr::Unsafe(syn::ExprUnsafe { block, .. }) => {
                self.enter("a statement", Reach::Nested);
                self.block(block, Use::Result);
            }
            _ => visit_mut::visit_expr_mut(self, expr),
        }
    }

    fn guarded(&mut self, condition: &mut Expr, body: &mut syn::Block, tail: Use) {
        let mutable = self.condition(condition);
        body.stmts.splice(..0, Self::copies(mutable));
        self.block(body, tail);
    }

    /// A `let` in a condition binds for what follows, so it stays in the skeleton.
    fn condition(&mut self, expr: &mut Expr) -> Vec<Ident> {
        match expr {
            Expr::Let(binding) => {
                let matched =
                    self.head(|this| this.cut_matched(&mut binding.expr, &[&binding.pat]));
                self.declare_matched(&mut binding.pat, matched)
            }
            Expr::Binary(chain)
                if matches!(chain.op, BinOp::And(_))
                    && (has_let(&chain.left) || has_let(&chain.right)) =>
            {
                let mut mutable = Vec::new();
                for link in [&mut *chain.left, &mut chain.right] {
                    mutable.extend(self.condition(link));
                    // A chain is allowed by the edition of its tokens, which must be the user's.
                    if let Expr::Let(binding) = link {
                        let span = binding.let_token.span;
                        let matched = &binding.expr;
                        *binding.expr = Expr::Verbatim(quote_spanned!(span=> (#matched)));
                    }
                }
                mutable
            }
            _ => {
                self.head(|this| this.cut_condition(expr));
                Vec::new()
            }
        }
    }

    fn matching(&mut self, matching: &mut syn::ExprMatch) {
        let patterns: Vec<_> = matching.arms.iter().map(|arm| &arm.pat).collect();
        let matched = self.head(|this| this.cut_matched(&mut matching.expr, &patterns));
        let before = self.lowering.lints.advanced.len();
        let mut advanced = Vec::new();
        matching.arms.iter().rev().skip(1).for_each(|arm| self.lowering.forbid_static(&arm.pat));
        for arm in &mut matching.arms {
            self.scoped(|this| {
                let mutable = match &mut arm.pat {
                    Pat::Guard(guarded) => {
                        let mutable = this.declare_matched(&mut guarded.pat, matched);
                        this.reach = Reach::Repeated;
                        let in_guard = this.condition(&mut guarded.guard);
                        this.reach = Reach::Nested;
                        [mutable, in_guard].concat()
                    }
                    pattern => this.declare_matched(pattern, matched),
                };
                if !mutable.is_empty() {
                    let copies = Self::copies(mutable);
                    let body = &arm.body;
                    arm.body = syn::parse_quote!({ #(#copies)* #body });
                }
                this.cut(&mut arm.body, Use::Result);
            });
            advanced.extend(self.lowering.lints.advanced.split_off(before));
        }
        self.lowering.lints.advanced.extend(advanced);
    }

    fn block(&mut self, block: &mut syn::Block, tail: Use) {
        self.scoped(|this| {
            let context = this.lowering.around.namespace;
            for statement in &block.stmts {
                if let Stmt::Item(item) = statement {
                    this.enter_namespace();
                    for name in value_names(item) {
                        this.lowering.bind_local(&name, Mutability::No);
                    }
                }
            }
            let mut index = 0;
            while index < block.stmts.len() {
                if let Some(temporary) = this.lowering.extended_temporary(&mut block.stmts[index]) {
                    block.stmts.insert(index, temporary);
                }
                let usage = if index + 1 == block.stmts.len() { Some(tail) } else { None };
                let mutable = this.statement(&mut block.stmts[index], usage);
                index += 1;
                block.stmts.splice(index..index, Self::copies(mutable));
            }
            this.lowering.around.namespace = context;
        });
    }

    fn statement(&mut self, statement: &mut Stmt, tail: Option<Use>) -> Vec<Ident> {
        if let Stmt::Macro(call) = statement {
            let expr = syn::ExprMacro { attrs: call.attrs.clone(), mac: call.mac.clone() };
            *statement = Stmt::Expr(Expr::Macro(expr), call.semi_token);
        }
        match statement {
            Stmt::Local(local) => return self.local(local),
            Stmt::Expr(expr, semicolon) => {
                self.lowering.around.is_statement =
                    semicolon.is_some() && matches!(expr, Expr::Macro(_));
                self.lowering.statements.starts_statement = semicolon.is_some();
                self.cut(expr, tail.filter(|_| semicolon.is_none()).unwrap_or(Use::Value));
                // A hole, unlike the `if` that it may stand for, does not end a statement.
                if tail.is_none() {
                    semicolon.get_or_insert_default();
                }
            }
            Stmt::Item(_) | Stmt::Macro(_) => {}
        }
        Vec::new()
    }

    /// A `let` takes a value of its own, except from a slice, which cannot be one.
    fn local(&mut self, local: &mut syn::Local) -> Vec<Ident> {
        let Some(init) = &mut local.init else {
            self.declare(&mut local.pat, Mutability::Lent);
            return Vec::new();
        };
        let from = self.lowering.mutability_from(&init.expr);
        let is_slice = matches!(unwrap(&init.expr), Expr::Index(it) if matches!(unwrap(&it.index), Expr::Range(_)))
            || matches!(unwrap(&init.expr), Expr::Unary(_)) && matches!(local.pat, Pat::Slice(_));
        let matched = if is_slice || super::patterns::borrows(&local.pat) {
            Some(self.cut_matched(&mut init.expr, &[&local.pat]))
        } else {
            self.cut(&mut init.expr, Use::Value);
            None
        };
        if let Some(Expr::Block(otherwise)) = init.diverge.as_mut().map(|(_, it)| &mut **it) {
            self.block(&mut otherwise.block, Use::Value);
        }
        self.declare_matched(&mut local.pat, matched.unwrap_or(super::holes::Matched::Value(from)))
    }
}

fn is_literal_arithmetic(expr: &Expr) -> bool {
    let mut tokens = crate::tokens::leaves(expr).into_iter();
    matches!(unwrap(expr), Expr::Binary(_)) && idents(expr).next().is_none()
        && tokens.all(|token| !matches!(token, proc_macro2::TokenTree::Punct(it) if "/%".contains(it.as_char())))
}

impl VisitMut for Holes<'_, '_> {
    fn visit_expr_mut(&mut self, expr: &mut Expr) {
        self.cut(expr, Use::Value);
    }

    fn visit_field_value_mut(&mut self, field: &mut syn::FieldValue) {
        spell_out(field);
        self.cut(&mut field.expr, Use::Value);
    }

    fn visit_block_mut(&mut self, block: &mut syn::Block) {
        self.enter("a Rust block", Reach::Nested);
        self.block(block, Use::Value);
    }

    // Expressions in these are constants, and no symbol is one.
    fn visit_type_mut(&mut self, _: &mut syn::Type) {}
    fn visit_path_mut(&mut self, _: &mut syn::Path) {}
    fn visit_attribute_mut(&mut self, _: &mut syn::Attribute) {}
}
