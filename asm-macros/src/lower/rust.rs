//! Every other Rust expression: a strict function of its operands, with Rust's scoping.

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::visit_mut::{self, VisitMut};
use syn::{BinOp, Expr, Pat, Stmt, UnOp};

use super::{Binding, Bound, Lowering, methods, patterns};
use crate::model::types::is_primitive;
use crate::model::{Kind, Reach, Shape, Term, Use};
use crate::syntax::{plain_name, unwrap};
use crate::tokens::generated_at;

impl Lowering<'_> {
    pub fn rust(&mut self, expr: &Expr) -> Term {
        let (shape, is_primitive) = match expr {
            Expr::Lit(literal) => {
                use syn::Lit::{Bool, Byte, Char, Float, Int};
                (
                    Shape::Atom,
                    matches!(literal.lit, Int(_) | Float(_) | Bool(_) | Char(_) | Byte(_)),
                )
            }
            Expr::Path(_) => (Shape::Atom, false),
            Expr::Field(_) | Expr::Unary(syn::ExprUnary { op: UnOp::Deref(_), .. }) => {
                (Shape::Projection, false)
            }
            Expr::Reference(_) => (Shape::Borrow, false),
            Expr::Tuple(_) | Expr::Array(_) | Expr::Struct(_) => (Shape::Aggregate, false),
            Expr::Cast(cast) => (Shape::Aggregate, is_primitive(&cast.ty)),
            Expr::Binary(syn::ExprBinary {
                op: BinOp::Lt(_) | BinOp::Le(_) | BinOp::Gt(_) | BinOp::Ge(_),
                ..
            }) => (Shape::Comparison, true),
            Expr::If(syn::ExprIf { then_branch: block, .. })
            | Expr::Block(syn::ExprBlock { block, .. })
                if matches!(block.stmts[..], [Stmt::Expr(_, None)]) =>
            {
                (Shape::Choice, false)
            }
            _ => (Shape::Other, false),
        };
        let mut term = self.with_holes(shape, expr.span(), |holes| {
            let mut skeleton = expr.clone();
            holes.outermost(&mut skeleton);
            skeleton.into_token_stream()
        });
        term.facts.is_primitive = is_primitive;
        term.facts.is_bool = shape == Shape::Comparison
            || matches!(expr, Expr::Lit(syn::ExprLit { lit: syn::Lit::Bool(_), .. }));
        term.facts.is_place = shape == Shape::Projection;
        term
    }

    pub fn with_holes(
        &mut self,
        shape: Shape,
        span: Span,
        cut: impl FnOnce(&mut Holes) -> TokenStream,
    ) -> Term {
        let outer = self.bindings.len();
        let mut holes =
            Holes { lowering: self, operands: Vec::new(), reach: Reach::Always, within: "" };
        let tokens = cut(&mut holes);
        let mut term = Term::new(Kind::Rust { tokens, operands: holes.operands, shape }, span);
        self.bindings.truncate(outer);
        term.facts.local = term.facts.local.filter(|&binding| binding < outer);
        term
    }
}

pub fn comparison(op: BinOp, operands: [Term; 2]) -> Term {
    let (left, right, span) = (Term::hole(0), Term::hole(1), operands[0].span);
    let operands = operands.map(|operand| (Use::Place, operand));
    super::terms::boolean(Term::rust(quote!(#left #op #right), operands, Shape::Comparison, span))
}

/// Cuts the operands out of one expression.
pub struct Holes<'l, 'a> {
    pub lowering: &'l mut Lowering<'a>,
    operands: Vec<(Use, Reach, Term)>,
    reach: Reach,
    /// The construct that keeps a query from standing here.
    within: &'static str,
}

impl Holes<'_, '_> {
    pub fn enter(&mut self, within: &'static str, reach: Reach) {
        (self.within, self.reach) = (within, reach);
    }

    pub fn hole(&mut self, term: Term, usage: Use) -> Expr {
        if self.reach != Reach::Always {
            let message = format!(
                "a query cannot stand inside {} in a term; branch with a rule, or pass the reply to a function",
                self.within,
            );
            self.lowering.forbid_query(&term, &message);
        }
        self.operands.push((usage, self.reach, term));
        let hole = Term::hole(self.operands.len() - 1);
        Expr::Path(syn::ExprPath { attrs: Vec::new(), qself: None, path: hole.into() })
    }

    pub fn cut(&mut self, expr: &mut Expr, usage: Use) {
        let term = self.lowering.term(expr);
        *expr = self.hole(term, usage);
    }

    pub fn declare(&mut self, pattern: &mut Pat) {
        for (name, is_mutable) in patterns::variables(pattern) {
            self.lowering.bindings.push(Binding::new(&name, Bound::Local { is_mutable }, None));
        }
    }

    /// Cuts out what is matched, and says whether it is a place outside the term.
    pub fn cut_matched(&mut self, expr: &mut Expr) -> bool {
        let term = self.lowering.term(expr);
        let is_own = term.facts.local.is_some() && !matches!(term.kind, Kind::Bound { .. });
        let (is_place, is_named) =
            (term.facts.is_place && !is_own, matches!(term.kind, Kind::Shared(_)));
        *expr = self.hole(term, if is_named && !is_place { Use::Value } else { Use::Place });
        is_place
    }

    pub fn declare_matched(&mut self, pattern: &mut Pat, is_place: bool) {
        if is_place && patterns::variables(pattern).iter().all(|(_, is_mutable)| !is_mutable) {
            self.lowering.bind_in_place(pattern);
        } else {
            self.declare(pattern);
        }
    }

    fn receiver(&mut self, call: &mut syn::ExprMethodCall) {
        let (mut root, mut is_element) = (unwrap(&call.receiver), false);
        while let Expr::Index(syn::ExprIndex { expr: base, .. })
        | Expr::Field(syn::ExprField { base, .. }) = root
        {
            is_element |= matches!(root, Expr::Index(_));
            root = unwrap(base);
        }
        let binding = plain_name(root).and_then(|name| self.lowering.binding_of(name));
        let is_mutable = binding.is_some_and(|at| {
            matches!(self.lowering.bindings[at].bound, Bound::Local { is_mutable: true })
        });
        let term = self.lowering.term(&call.receiver);
        let usage = if is_mutable && is_element {
            Use::Mutable
        } else if methods::consumes(&call.method, term.facts.is_place) {
            Use::Value
        } else {
            Use::Place
        };
        *call.receiver = self.hole(term, usage);
    }

    fn scoped(&mut self, visit: impl FnOnce(&mut Self)) {
        let outer = self.lowering.bindings.len();
        visit(self);
        self.lowering.bindings.truncate(outer);
    }

    /// A `let` in a condition binds for what follows, so it stays in the skeleton.
    fn condition(&mut self, expr: &mut Expr) {
        match expr {
            Expr::Let(binding) => {
                let is_place = self.cut_matched(&mut binding.expr);
                self.declare_matched(&mut binding.pat, is_place);
            }
            Expr::Binary(chain)
                if matches!(chain.op, BinOp::And(_)) && has_let(&chain.left, &chain.right) =>
            {
                for link in [&mut *chain.left, &mut chain.right] {
                    self.condition(link);
                    // A chain is allowed by the edition of its tokens, which must be the user's.
                    if let Expr::Let(binding) = link {
                        let (span, matched) = (binding.let_token.span, &binding.expr);
                        *binding.expr = Expr::Verbatim(quote_spanned!(span=> (#matched)));
                    }
                }
            }
            _ => self.cut(expr, Use::Value),
        }
    }

    fn outermost(&mut self, expr: &mut Expr) {
        match expr {
            Expr::Call(call) => {
                self.cut(&mut call.func, Use::Place);
                call.args.iter_mut().for_each(|argument| self.cut(argument, Use::Value));
            }
            Expr::MethodCall(call) => {
                self.receiver(call);
                call.args.iter_mut().for_each(|argument| self.cut(argument, Use::Value));
            }
            Expr::Field(syn::ExprField { base: operand, .. })
            | Expr::Unary(syn::ExprUnary { expr: operand, .. })
            | Expr::Reference(syn::ExprReference { expr: operand, mutability: None, .. }) => {
                self.cut(operand, Use::Place)
            }
            Expr::Reference(reference) => self.cut(&mut reference.expr, Use::Mutable),
            Expr::Assign(assign) => {
                if !matches!(unwrap(&assign.left), Expr::Infer(_)) {
                    self.cut(&mut assign.left, Use::Mutable);
                }
                if self.operands.first().is_some_and(|(.., target)| target.facts.local.is_none()) {
                    let message =
                        "a term cannot assign to this; compare with `==`, or update with a rule";
                    self.lowering.errors.at(assign.eq_token.span, message);
                }
                self.cut(&mut assign.right, Use::Value);
            }
            Expr::Binary(binary) => {
                let [left, right] = match binary.op {
                    BinOp::Lt(_) | BinOp::Le(_) | BinOp::Gt(_) | BinOp::Ge(_) => [Use::Place; 2],
                    BinOp::BitAnd(_) | BinOp::BitOr(_) | BinOp::BitXor(_) => [Use::Value; 2],
                    _ => [Use::Mutable, Use::Value],
                };
                self.cut(&mut binary.left, left);
                self.cut(&mut binary.right, right);
            }
            Expr::Repeat(repeat) => self.cut(&mut repeat.expr, Use::Value),
            Expr::Const(_) => {}
            Expr::Async(_) | Expr::Await(_) | Expr::Yield(_) => {
                self.lowering
                    .errors
                    .over(&*expr, "a term cannot wait; declare an `external` symbol and ask it");
            }
            Expr::Let(binding) => self.lowering.errors.at(
                binding.let_token.span,
                "`let` can stand only at the start of a condition: `if let pattern = term && ..`",
            ),
            Expr::Return(_) if !self.lowering.in_closure => {
                self.lowering.errors.over(&*expr, "a term cannot `return`; use `if` and `else`");
            }
            _ => self.control_flow(expr),
        }
    }

    fn control_flow(&mut self, expr: &mut Expr) {
        match expr {
            Expr::Closure(closure) => {
                self.enter("a closure", Reach::Closure);
                closure.inputs.iter_mut().for_each(|input| self.declare(input));
                let outer = std::mem::replace(&mut self.lowering.in_closure, true);
                // A closure with a return type needs its braces.
                match &mut *closure.body {
                    Expr::Block(body) => self.visit_block_mut(&mut body.block),
                    body => self.cut(body, Use::Value),
                }
                self.lowering.in_closure = outer;
            }
            Expr::If(branch) => {
                self.enter("a Rust `if`", Reach::Nested);
                self.scoped(|this| {
                    this.condition(&mut branch.cond);
                    this.visit_block_mut(&mut branch.then_branch);
                });
                if let Some((_, otherwise)) = &mut branch.else_branch {
                    self.cut(otherwise, Use::Value);
                }
            }
            Expr::Match(matching) => {
                self.enter("a Rust `match`", Reach::Nested);
                let is_place = self.cut_matched(&mut matching.expr);
                for arm in &mut matching.arms {
                    self.scoped(|this| {
                        if let Pat::Guard(guarded) = &mut arm.pat {
                            this.declare_matched(&mut guarded.pat, is_place);
                            this.condition(&mut guarded.guard);
                        } else {
                            this.declare_matched(&mut arm.pat, is_place);
                        }
                        this.cut(&mut arm.body, Use::Value);
                    });
                }
            }
            Expr::While(repeat) => {
                self.enter("a loop", Reach::Nested);
                self.condition(&mut repeat.cond);
                self.visit_block_mut(&mut repeat.body);
            }
            Expr::ForLoop(repeat) => {
                self.enter("a loop", Reach::Nested);
                self.cut(&mut repeat.expr, Use::Value);
                self.declare(&mut repeat.pat);
                self.visit_block_mut(&mut repeat.body);
            }
            _ => {
                if let Expr::Block(_) | Expr::Loop(_) | Expr::Unsafe(_) | Expr::TryBlock(_) = expr {
                    self.enter("a Rust block", Reach::Nested);
                }
                visit_mut::visit_expr_mut(self, expr);
            }
        }
    }
}

fn has_let(left: &Expr, right: &Expr) -> bool {
    [left, right].into_iter().any(|expr| match expr {
        Expr::Binary(chain) => {
            matches!(chain.op, BinOp::And(_)) && has_let(&chain.left, &chain.right)
        }
        other => matches!(other, Expr::Let(_)),
    })
}

impl VisitMut for Holes<'_, '_> {
    fn visit_expr_mut(&mut self, expr: &mut Expr) {
        self.cut(expr, Use::Value);
    }

    fn visit_field_value_mut(&mut self, field: &mut syn::FieldValue) {
        field.colon_token = Some(
            field.colon_token.unwrap_or_else(|| syn::Token![:](generated_at(field.member.span()))),
        );
        self.cut(&mut field.expr, Use::Value);
    }

    fn visit_block_mut(&mut self, block: &mut syn::Block) {
        let last = block.stmts.len().saturating_sub(1);
        self.scoped(|this| {
            for statement in &block.stmts {
                if let Stmt::Item(syn::Item::Fn(function)) = statement {
                    let local = Bound::Local { is_mutable: false };
                    this.lowering.bindings.push(Binding::new(&function.sig.ident, local, None));
                }
            }
            for (index, statement) in block.stmts.iter_mut().enumerate() {
                if let Stmt::Macro(call) = statement {
                    let expr = syn::ExprMacro { attrs: call.attrs.clone(), mac: call.mac.clone() };
                    *statement = Stmt::Expr(Expr::Macro(expr), call.semi_token);
                }
                match statement {
                    Stmt::Local(local) => {
                        if let Some(init) = &mut local.init {
                            this.cut(&mut init.expr, Use::Value);
                            if let Some(Expr::Block(otherwise)) =
                                init.diverge.as_mut().map(|(_, e)| &mut **e)
                            {
                                this.visit_block_mut(&mut otherwise.block);
                            }
                        }
                        this.declare(&mut local.pat);
                    }
                    Stmt::Expr(expr, semicolon) => {
                        this.cut(expr, Use::Value);
                        // A hole, unlike the `if` that it may stand for, does not end a statement.
                        if index < last {
                            semicolon.get_or_insert_default();
                        }
                    }
                    Stmt::Item(_) | Stmt::Macro(_) => {}
                }
            }
        });
    }

    // Expressions in these are constants, and no symbol is one.
    fn visit_type_mut(&mut self, _: &mut syn::Type) {}
    fn visit_path_mut(&mut self, _: &mut syn::Path) {}
    fn visit_attribute_mut(&mut self, _: &mut syn::Attribute) {}
}
