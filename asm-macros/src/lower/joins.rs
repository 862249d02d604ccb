//! `join!` and `join_all`.

use quote::quote;
use syn::{Expr, Pat, Type, parse_quote};

use super::Lowering;
use super::blocks::Rivals;
use super::typing::stored;
use crate::model::{Join, Kind, Part, Pause, Rule, Source, Term, Wait};
use crate::syntax::{self, text};

impl Lowering<'_> {
    pub fn join(
        &mut self,
        (pause, text): (&syntax::Pause, &str),
        pattern: &Pat,
        start: &[syntax::Rule],
        rest: impl FnOnce(&mut Self) -> Rule,
    ) -> Rule {
        let id = self.fresh_number();
        let is_for_each = matches!(start, [syntax::Rule::Repeat { .. }]);
        let in_scope = self.in_scope();
        let enclosing = self.enclosing(1, pause.span);
        self.statements.open_join = (id, Vec::new());
        let labels = std::mem::take(&mut self.statements.labels);
        let start = self.block(start);
        self.statements.labels = labels;
        let (_, results) = std::mem::take(&mut self.statements.open_join);
        let ty: Type = match &results[..] {
            [each] if is_for_each => parse_quote!(__asm::Vec<#each>),
            all => parse_quote!((#(#all,)*)),
        };
        let result = stored(Term::atom(quote!(), pause.span), Some(&ty));
        let arm = self.arm(&result, pattern, [].iter(), rest);
        let source = Source::Join(Box::new(Join { start, is_for_each }));
        let waits = vec![Wait { source, text: text.to_owned(), arm, late: None }];
        let way = pause.way.clone();
        Rule::Pause(Box::new(Pause { id, span: pause.span, way, in_scope, waits, enclosing }))
    }

    pub fn part(&mut self, written: &Expr) -> Option<Rule> {
        if matches!(syntax::unwrap(written), Expr::Async(_)) {
            let message = "a join takes queries, timers and calls; make this block a process, and call it here";
            self.errors.over(written, message);
            return None;
        }
        // The process must reach the join once one of its sources has started.
        let (source, _) = self.scoped(|this| {
            this.around.cannot_return = true;
            let labels = std::mem::take(&mut this.statements.labels);
            let source = this.source(written);
            this.statements.labels = labels;
            source
        })?;
        let result = match &source {
            Source::Query(Term { kind: Kind::Ask(ask), .. }) => {
                self.program.externals[ask.external].reply.clone()
            }
            Source::Call(id, _) => {
                let process = &mut self.program.processes.list[*id];
                process.is_started = true;
                process.hands_on_result = true;
                process.result.clone()
            }
            _ => {
                let message =
                    "a join takes queries, timers and calls; write `until(..).await;` after it";
                self.errors.over(written, message);
                return None;
            }
        };
        self.check_loser(&source, written, Rivals::Joined);
        let (join, results) = &mut self.statements.open_join;
        let part = Part { join: *join, index: results.len(), source, text: text(written) };
        results.push(result.unwrap_or_else(|| parse_quote!(())));
        Some(Rule::Part(Box::new(part)))
    }
}
