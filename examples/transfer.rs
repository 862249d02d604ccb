//! Transfers between accounts, each of which is a machine. A transfer asks again if its debit takes too
//! long, and `System` finds the run in which both debits act. It passes the mended machines, which then
//! run on a host.

use asm_durable::Host;
use asm_runtime::explore::{Problem, System, SystemSituation};

mod hasty {
    use asm_runtime::{LinkError, Route, asm};
    use std::time::Duration;

    asm! {
        pub machine Account {
            dynamic cents: u64 = 50;

            on credit(amount: u64) { cents += amount; }
            on debit(amount: u64): bool {
                if amount > cents { return false; }
                cents -= amount;
                true
            }
        }
    }

    asm! {
        pub machine Transfer {
            static from: String;
            static to: String;
            static amount: u64;
            link debit: Result<bool, LinkError> = Route::call(&from, AccountEvent::debit(amount));
            link credit = Route::send::<Account>(&to, AccountEvent::Credit(amount));
            timer timeout = Duration::from_secs(5);

            process main: bool {
                let paid = select { paid = debit => paid, timeout => debit.await };
                if paid != Ok(true) { return false; }
                credit.await;
                true
            }
        }
    }
}

/// A debit names its transfer, and the account gives a repeated one the answer that it gave the first.
mod mended {
    use asm_runtime::{LinkError, Route, asm};
    use std::collections::BTreeMap;
    use std::time::Duration;

    asm! {
        #[asm(snapshot)]
        pub machine Account {
            dynamic cents: u64 = 50;
            dynamic answers: BTreeMap<String, bool> = BTreeMap::new();

            on credit(amount: u64) { cents += amount; }
            on debit(transfer: String, amount: u64): bool {
                if let Some(answer) = answers.get(&transfer) { return *answer; }
                let is_covered = amount <= cents;
                if is_covered { cents -= amount; }
                answers.insert(transfer, is_covered);
                is_covered
            }
        }
    }

    asm! {
        #[asm(snapshot)]
        pub machine Transfer {
            static name: String;
            static from: String;
            static to: String;
            static amount: u64;
            link debit: Result<bool, LinkError> = Route::call(&from, AccountEvent::debit(name.clone(), amount));
            link credit = Route::send::<Account>(&to, AccountEvent::Credit(amount));
            timer timeout = Duration::from_secs(5);

            process main: bool {
                let paid = select { paid = debit => paid, timeout => debit.await };
                if paid != Ok(true) { return false; }
                credit.await;
                true
            }
        }
    }
}

const ACCOUNTS: [&str; 2] = ["ada", "bob"];
/// Bob can pay the second only once he has had the first.
const TRANSFERS: [(&str, &str, &str, u64); 2] =
    [("rent", "ada", "bob", 20), ("loan", "bob", "ada", 60)];
const PAYS_ONCE: &str = "Ada pays her rent at most once";

/// The two banks have types of their own, with the same names inside.
macro_rules! system {
    ($bank:ident, $new:expr) => {{
        use $bank::{Account, Transfer};
        let total = |now: &SystemSituation| -> u64 {
            now.all::<Account>().map(|(_, account)| account.cents).sum()
        };
        let mut system = System::new().kind::<Account>(|_| vec![]).kind::<Transfer>(|_| vec![]);
        for id in ACCOUNTS {
            system = system.start(id, Account::new());
        }
        for transfer in TRANSFERS {
            system = system.start(transfer.0, $new(transfer));
        }
        system
            .always(PAYS_ONCE, |now| now.state::<Account>("ada").is_some_and(|ada| ada.cents >= 30))
            .at_the_end("the total is as it was", move |end| total(end) == 100)
            .sometimes("the loan is paid", |now| now.result::<Transfer>("loan") == Some(&true))
            .eventually("each transfer ends", |now| now.all::<Transfer>().all(|(_, it)| it.halt))
    }};
}

fn hasty_transfer((_, from, to, amount): (&str, &str, &str, u64)) -> hasty::Transfer {
    hasty::Transfer::new(from.into(), to.into(), amount)
}

fn mended_transfer((name, from, to, amount): (&str, &str, &str, u64)) -> mended::Transfer {
    mended::Transfer::new(name.into(), from.into(), to.into(), amount)
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let report = system!(hasty, hasty_transfer).check();
    let found = report.counterexample().ok_or("the hasty bank has no counterexample")?;
    println!("the hasty bank\n==============\n\n{found}\n{}", found.record.mermaid());
    assert_eq!(found.problem, Problem::Always(PAYS_ONCE));

    let report = system!(mended, mended_transfer).check();
    println!("the mended bank\n===============\n\n{report}\n");
    report.assert_passed();

    use mended::{Account, Transfer};
    let host = Host::builder().client::<Account>().client::<Transfer>().in_memory().await?;
    let accounts = host.machines::<Account>()?;
    let transfers = host.machines::<Transfer>()?;
    for id in ACCOUNTS {
        accounts.start(id, Account::new()).await?;
    }
    for transfer @ (name, ..) in TRANSFERS {
        transfers.start(name, mended_transfer(transfer)).await?;
        assert!(transfers.result(name).await?);
    }
    let cents = [accounts.read("ada").await?.cents, accounts.read("bob").await?.cents];
    println!("on the host, Ada and Bob end with {cents:?}");
    assert_eq!(cents, [90, 10]);
    Ok(())
}
