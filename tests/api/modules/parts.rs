//! Modules in a file of their own, so that a position shows which text it is in.

use asm_runtime::asm;

pub const ATTEMPTS: u32 = 3;

asm! {
    /// Tries again after a pause.
    pub module Retry(attempt, type In, type Out) {
        timer backoff(n: u32) = std::time::Duration::from_secs(1 << n);
        process retried(input: In): Option<Out> {
            for n: u32 in 0..crate::modules::parts::ATTEMPTS {
                if let Ok(value) = attempt(input).await { return Some(value); }
                backoff(n).await; // the pause
            }
            None
        }
    }
}

asm! {
    pub(crate) module Log {
        dynamic log: Vec<String> = Vec::new();
        rule note(text: String) { log.push(text); }
    }
}

asm! {
    pub(super) module Counter(step) {
        use crate::modules::parts::Log;
        dynamic count: u8 = 0;
        invariant small: count < 200; // the invariant
        rule bump {
            count := count + step; // the sum
            note(format!("{count}+{step}"));
        }
    }
}

/// `file:line:` of the line that ends with this comment.
pub fn place(comment: &str) -> String {
    let line = include_str!("parts.rs").lines().position(|line| line.ends_with(comment));
    format!("{}:{}:", file!(), line.unwrap() + 1)
}
