//! A crate with strict lints and no `std`, in which the runtime is named `rt`.

#![no_std]
#![forbid(unsafe_code)]
#![deny(
    warnings,
    missing_docs,
    missing_debug_implementations,
    unreachable_pub,
    unused_qualifications
)]
#![deny(
    unused_results,
    trivial_casts,
    trivial_numeric_casts,
    rust_2018_idioms,
    clippy::all,
    clippy::pedantic
)]

extern crate alloc;

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

mod facade {
    pub(crate) use rt as runtime;
}

rt::asm! {
    #[asm(crate = rt /* options */)]
    pub machine Everything<T: Default, const N: usize> {
        static count: u32;
        static twice: u32 = count * 2;
        dynamic total: u32 = 0;
        dynamic ratio: f64 = 0.5;
        dynamic name: String = String::new();
        dynamic list: Vec<u32> = Vec::new();
        dynamic item: Option<T>;
        dynamic sparse(key: String, index: u32): Option<u32>;
        dynamic dense(row: usize in 0..N, column: i8 in -1..=1): Option<bool>;
        external get(key: u32): u32;
        external twin(key: u32): u32 as ["get", key];
        external vote(row: usize): bool;
        external fetch: T;
        external note(text: String);
        derived double(value: u32): u32 = value + value;
        derived limit: u32 = twice - 1;
        invariant small: total < limit && all(0..N, |row| dense(row, 0) != false);

        rule set(value: u32) { total := double(value); }
        rule main {
            let late = get(total)[=: sparse(name, 1)];
            let sum = list.iter().map(|item| item + list[0]).sum::<u32>();
            if before(late, twin(1)) || late > sum { set(late); } else if total == sum { skip; } else { fail "no"; }
            if at_least(2, 0..N, |row| vote(row)[=: dense(row, 1)]) { issue fetch[=: item]; }
            match sparse(name, total) {
                Some(found) if found > get(found) => { issue note(format!("{name} {found}")); }
                Some(0) | None => { ratio := -ratio * 2.0; }
                Some(_) => { name := name + "!"; sparse(name, 0) := undef; }
            }
            if let Some(first) = list.first() { list := [*first, sparse(name, 2)?].to_vec(); }
            let (low, _) = (sparse(&name, 3).unwrap_or(0), 1);
            if total == 9 { list := { let mut rows = [list]; rows[0][0] += low; rows[0].push(1); rows.concat() }; }
            forall row in 0..N { dense(row, -1) := item == T::default(); }
        }
    }
}

rt::asm! {
    #[asm(crate = crate::facade::runtime /* options */)]
    machine Private {
        dynamic only: u8 = 0;
        rule main { only := only + 1; halt := true; }
    }
}

rt::asm! {
    #[asm(crate = rt /* options */)]
    machine OneQuery {
        dynamic late: Option<u8>;
        external only: u8;
        rule main { issue only[=: late]; }
    }
}

rt::asm! {
    #[asm(crate = rt, no_lost_replies /* options */)]
    pub machine Workflow {
        dynamic stopped: bool = false;
        dynamic pages: Vec<String> = Vec::new();
        external fetch(page: u32): Option<String>;
        timer pause(seconds: u64) = core::time::Duration::from_secs(seconds);

        on stop { stopped := true; }
        on add(text: String) { pages.push(text); spawn first(1); }
        process first(mut page: u32): u32 {
            while fetch(page).await.is_none() { page += 1; }
            page
        }
        process main {
            let mut missing: Vec<u32> = Vec::new();
            for page in first(0).await..9 {
                select {
                    until(stopped) => break,
                    text = fetch(page) => pages.extend(text), late { pages.extend(text); }
                    pause(1) => { missing.push(page); missing[0] += 1; }
                }
            }
            pages.push(format!("{missing:?}"));
        }
    }
}

rt::asm! {
    #[asm(crate = rt /* options */)]
    pub machine Loops {
        static size: usize;
        dynamic heat(row: usize in 0..size, column: usize in 0..size): u32 = 1;
        dynamic counts(cell: usize in 0..size): u32 = 0;
        dynamic list: Vec<u32> = alloc::vec![0; size];
        dynamic total: u32 = 0;
        rule main {
            let most = list.iter().copied().max();
            /* parallel */
            forall i in 0..size, j in 0..size {
                heat(i, j) := (0..size).map(|k| heat(i, k) * heat(k, j)).sum();
                counts(i) += heat(i, j);
                list[i] += most?;
                total += 1;
            }
        }
    }
}

/// Uses the private machines.
#[must_use]
pub fn halts() -> bool {
    rt::Machine::new(Private::new()).run() == rt::Machine::new(OneQuery::new()).run()
}
