//! Accounts, and transfers between them by links. A debit that is granted too late is refunded.

use std::time::Duration;

use asm_runtime::{LinkError, Route, asm};

pub const OPENING_CENTS: u64 = 1000;

asm! {
    #[asm(snapshot)]
    pub machine Account {
        dynamic cents: u64 = OPENING_CENTS;
        timer review(time: Duration) = time;

        on debit(amount: u64, delay: Duration): bool {
            if !delay.is_zero() { review(delay).await; }
            if amount > cents { return false; }
            cents -= amount;
            true
        }

        on credit(amount: u64) { cents += amount; }
    }
}

asm! {
    #[asm(snapshot, no_lost_replies)]
    pub machine Transfer {
        static from: u32;
        static to: u32;
        static amount: u64;
        /// How long the debit takes, and how long it may.
        static delay: Duration;
        static patience: Duration;
        dynamic is_refunded: bool = false;
        link debit: Result<bool, LinkError> =
            Route::call(from, AccountEvent::debit(amount, delay)).or_start(Account::new());
        link credit(account: u32) =
            Route::send::<Account>(account, AccountEvent::Credit(amount)).or_start(Account::new());
        timer timeout = patience;

        process main: bool {
            let is_debited: bool = select {
                granted = debit => granted == Ok(true),
                late { if granted == Ok(true) { credit(from).await; is_refunded := true; } }
                timeout => false,
            };
            if is_debited { credit(to).await; }
            is_debited
        }
    }
}
