//! The errors for a change where a machine cannot make it as Rust does. Each function takes only
//! the answer that a call changes nothing.

use super::answer::No;

macro_rules! refusals {
    ($($name:ident, $Trait:ident: $message:literal, $label:literal;)*) => {$(
        #[diagnostic::on_unimplemented(message = $message, label = $label)]
        pub trait $Trait {}

        #[diagnostic::do_not_recommend]
        impl $Trait for No {}

        #[inline(always)]
        pub fn $name(_is_change: impl $Trait) {}
    )*};
}

refusals! {
    before_pause, BeforePause:
        "this method changes its receiver, and would be called after the pause that follows it",
        "name its result first, with `let result: Type = ..;`";
    beside_query, BesideQuery:
        "this method changes what another operand uses, and the arguments of a query are evaluated first",
        "name the operands first, each with a `let`";
    in_condition, InCondition:
        "this method changes its receiver, and the condition of `until` only looks at the state",
        "call it in a statement of its own";
    in_closure, InClosure:
        "this method changes its receiver inside a closure, where the machine cannot follow that",
        "call it in a statement of its own, or borrow the receiver, as in `(&mut place).method(..)`";
    in_macro, InMacro:
        "this macro changes its argument, of which it is given a copy",
        "name a reference first, `let part = &mut ..;`, and write the change out";
}
