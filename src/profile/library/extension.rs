//! A user's profile on top of a built-in one.

use crate::profile::schema::File;

/// A profile with its extension. What the extension gives replaces a single key, and adds to a list
/// or a table.
pub fn merged(mut base: File, extension: File) -> File {
    macro_rules! replace {
        ($($key:ident),*) => { $(base.$key = extension.$key.or(base.$key);)* };
    }
    macro_rules! add {
        ($($key:ident),*) => { $(base.$key.extend(extension.$key);)* };
    }
    replace!(
        title,
        family,
        unit,
        word_order,
        sentinels,
        timeout,
        delay,
        tolerance,
        settle,
        if_silent,
        gated_by,
        device_code,
        block_writes,
        firmware,
        serial,
        identity,
        lease,
        lowest,
        mode
    );
    add!(
        own_tables,
        functions,
        device,
        includes,
        bits,
        offsets,
        ranges,
        values,
        block,
        reserved,
        product,
        mirror,
        heartbeat,
        gate,
        control,
        meter,
        total,
        battery,
        present_when,
        agreement
    );
    base.source = [base.source, extension.source]
        .into_iter()
        .flatten()
        .reduce(|base, added| format!("{base} with {added}"));
    base.sim.firmware = extension.sim.firmware.or(base.sim.firmware);
    base.sim.facts.extend(extension.sim.facts);
    base.sim.store.extend(extension.sim.store);
    File { name: extension.name, ..base }
}
