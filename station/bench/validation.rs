//! Finding the mistakes in a bench file that need no instrument to be found.

use std::collections::HashSet;

use super::chamber_table::check_baud;
use super::{Bench, InstrumentTable, Reference, Site};
use crate::input::{At, Document, FileError, Place, limits};
use crate::instruments::Route;
use crate::links::{LAST_GPIB_ADDRESS, Resource};
use crate::metrology::{Quantity, Unit};
use crate::modules::BAUDS;
use crate::record::Role;
use std::path::Path;

/// No meter that is known reads a higher reference, and no switch card should carry one.
const MOST_REFERENCE_VOLTS: f64 = 100.0;
/// No meter reads a reference more closely than this share of its value.
const LEAST_REFERENCE_TOLERANCE: f64 = 5e-6;

impl Bench {
    /// Reads and checks a bench file.
    pub fn read(path: &Path) -> Result<Self, FileError> {
        Self::from_document(Document::read(path)?)
    }

    /// Checks a bench file's text, and reads the files that it names.
    pub fn from_document(document: Document) -> Result<Self, FileError> {
        let bench = Self::unchecked(document)?;
        validate(&bench).map(|()| bench)
    }
}

/// Refuses the file at its first mistake.
fn validate(bench: &Bench) -> Result<(), FileError> {
    check_ports(bench)?;
    for (role, table) in bench.instruments() {
        check_resource(bench, role, table)?;
        check_keys(bench, role, table)?;
    }
    if let Some(chamber) = &bench.file.chamber {
        chamber.validate(&bench.document, bench.chamber_model())?;
    }
    bench.file.ambient.validate(&bench.document)?;
    check_reference(bench)?;
    check_sites(bench)?;
    bench.file.hooks.validate(&bench.document)?;
    if let Some(code) = bench.file.country() {
        let is_code = code.as_str().len() == 2
            && code.as_str().bytes().all(|byte| byte.is_ascii_alphabetic());
        bench.require(
            is_code,
            &code.place,
            "this is not a country's code",
            "give its two letters, such as DE or CN",
        )?;
    }
    let is_too_often = bench
        .file
        .golden_every
        .is_some_and(|interval| interval.0.is_zero());
    bench.require(
        !is_too_often,
        &(0..0),
        "`golden_every` is zero, so every run would be refused",
        "give a time such as \"8 h\"",
    )
}

/// Refuses two users of one port, unless they are two roles of one device or share an adapter.
fn check_ports(bench: &Bench) -> Result<(), FileError> {
    let file = &bench.file;
    let site_ports: HashSet<String> = file.sites.iter().map(|site| site.port.identity()).collect();
    let mut seen = HashSet::new();
    let mut claim = |port: String, address: Option<u8>, place: &Place| {
        let is_free = !site_ports.contains(&port) && seen.insert((port, address));
        bench.require(
            is_free,
            place,
            "another instrument or a site has this port too",
            "give each its own",
        )
    };
    for (role, table) in bench.instruments() {
        if role != Role::Switch || !bench.meter_is_in_switch() {
            claim(
                table.resource.identity(),
                table.gpib_address(),
                &table.resource.place,
            )?;
        }
    }
    for (port, place) in bench.other_devices() {
        claim(port, None, place)?;
    }
    // Sites may share their second port too, at their different addresses.
    let mut second_ports = HashSet::new();
    for port in file.sites.iter().flat_map(|site| &site.second_port) {
        if second_ports.insert(port.identity()) {
            claim(port.identity(), None, &port.place)?;
        }
    }
    match &file.relays {
        Some(table) if !bench.has_one_relay_board() => {
            claim(table.resource.identity(), None, &table.resource.place)
        }
        _ => Ok(()),
    }
}

fn check_resource(bench: &Bench, role: Role, table: &InstrumentTable) -> Result<(), FileError> {
    let here = &table.resource.place;
    match *table.resource {
        Resource::RelayBoard(_) => bench.require(
            role == Role::Switch,
            here,
            "a relay board can only be the switch",
            "give this instrument's VISA resource string",
        ),
        Resource::Operator => bench.require(
            role == Role::Source,
            here,
            "only a source can be set by the operator",
            "for leads or power that a person handles, leave this table out",
        ),
        Resource::Prologix { .. } => bench.require(
            table
                .gpib_address()
                .is_some_and(|address| address <= LAST_GPIB_ADDRESS),
            here,
            "an instrument behind an adapter needs its address on the bus",
            &format!("give `gpib_address`, from 0 to {LAST_GPIB_ADDRESS}"),
        ),
        _ => Ok(()),
    }
}

fn check_keys(bench: &Bench, role: Role, table: &InstrumentTable) -> Result<(), FileError> {
    fn place_of<T>(key: &Option<At<T>>) -> Option<&Place> {
        key.as_ref().map(|value| &value.place)
    }
    let is_board = matches!(*table.resource, Resource::RelayBoard(_));
    let has_commands = !is_board && *table.resource != Resource::Operator;
    let keys = [
        (
            place_of(&table.model).or(place_of(&table.definition)),
            has_commands,
            "an instrument that takes text commands",
        ),
        (
            place_of(&table.terminals),
            matches!(role, Role::Meter | Role::Source),
            "the meter or the source",
        ),
        (place_of(&table.fast_rate), role == Role::Meter, "the meter"),
        (place_of(&table.settle), role == Role::Switch, "the switch"),
        (
            place_of(&table.open_route),
            role == Role::Switch && bench.meter_is_in_switch(),
            "a switch with its own meter",
        ),
        (
            place_of(&table.most_volts),
            role == Role::Supply,
            "the supply",
        ),
        (place_of(&table.address), is_board, "a relay board"),
        (
            place_of(&table.gpib_address),
            matches!(*table.resource, Resource::Prologix { .. }),
            "an instrument behind a Prologix adapter",
        ),
    ];
    for (place, applies, owner) in keys {
        if let Some(place) = place {
            bench.require(
                applies,
                place,
                &format!("only {owner} has this key"),
                "remove it, or move it to that table",
            )?;
        }
    }
    check_baud(&bench.document, &table.baud)?;
    if let Some(settle) = &table.settle {
        bench.require(
            settle.0.as_secs() < 10,
            &settle.place,
            "this is too long a wait for each move",
            "give less than 10 s, like \"30 ms\"",
        )?;
    }
    table
        .open_route
        .iter()
        .try_for_each(|route| check_spare_route(bench, route))
}

/// Refuses a route that the switch cannot have.
fn check_route(bench: &Bench, route: &At<Route>) -> Result<(), FileError> {
    let here = &route.place;
    bench.require(
        bench.file.switch.is_some(),
        here,
        "there is no switch for this route",
        "add [switch], or remove the route",
    )?;
    if !bench.switch_is_a_relay_board() {
        return bench.require(
            route.value > 100,
            here,
            "this is not a route",
            "write slot × 100 + channel, like 101",
        );
    }
    let mut straps = bench.file.sites.iter().flat_map(Site::all_coils);
    let is_strap = bench.has_one_relay_board() && straps.any(|coil| coil == route.value);
    bench.require(
        !is_strap,
        here,
        "this coil ties a strap pin or a load too",
        "give each its own coil",
    )
}

/// Refuses a route that is named for anything else too.
fn check_spare_route(bench: &Bench, route: &At<Route>) -> Result<(), FileError> {
    check_route(bench, route)?;
    let uses = bench
        .named_routes()
        .filter(|&other| other == route.value)
        .count();
    bench.require(
        uses == 1,
        &route.place,
        "this is not a free route",
        "give one that nothing else has",
    )
}

fn check_reference(bench: &Bench) -> Result<(), FileError> {
    let Some(Reference {
        route,
        value,
        tolerance,
    }) = &bench.file.check
    else {
        return Ok(());
    };
    check_spare_route(bench, route)?;
    let volts = |quantity: &At<Quantity>| quantity.value_in(Unit::Volt).unwrap_or_default();
    bench.require(
        volts(value) != 0.0 && volts(value).abs() <= MOST_REFERENCE_VOLTS,
        &value.place,
        "this is not a reference voltage",
        &format!("give its value, up to {MOST_REFERENCE_VOLTS} V, like \"5.0000 V\""),
    )?;
    let is_plausible =
        (LEAST_REFERENCE_TOLERANCE..=0.01).contains(&(volts(tolerance) / volts(value).abs()));
    bench.require(
        is_plausible,
        &tolerance.place,
        "this tolerance cannot tell a right meter from a wrong one",
        "give a voltage from 5 ppm to 1 % of `value`, like \"1 mV\"",
    )
}

fn check_sites(bench: &Bench) -> Result<(), FileError> {
    let file = &bench.file;
    let remedy = format!("give 1 to {} tables [[site]]", limits::SITES);
    bench.require(
        (1..=limits::SITES).contains(&file.sites.len()),
        &(0..0),
        "the number of sites is out of bounds",
        &remedy,
    )?;
    let mut units = HashSet::new();
    for site in &file.sites {
        let here = &site.port.place;
        let is_new = units.insert((
            site.port.identity(),
            site.address.map_or(1, |address| address.0),
        ));
        bench.require(
            is_new,
            here,
            "an earlier site has this port and address too",
            "give each site on a line its own `address`",
        )?;
        let baud_fits = site.baud.is_none_or(|baud| BAUDS.contains(&baud));
        bench.require(
            baud_fits,
            here,
            "this site's `baud` is not one that the units have",
            &format!("use one of {BAUDS:?}"),
        )?;
        site.routes()
            .try_for_each(|route| check_route(bench, route))?;
        for shunt in &site.shunt_ohms {
            let remedy = "add `shunt_tolerance`, like \"0.01%\": it goes into every uncertainty";
            bench.require(
                site.shunt_tolerance.is_some(),
                &shunt.place,
                "it is not said how well this shunt is known",
                remedy,
            )?;
        }
        check_power(bench, site)?;
    }
    Ok(())
}

fn check_power(bench: &Bench, site: &Site) -> Result<(), FileError> {
    if let Some(output) = &site.supply_output {
        bench.require(
            bench.file.supply.is_some(),
            &output.place,
            "there is no supply for this output",
            "add [supply]",
        )?;
        bench.require(
            output.value > 0,
            &output.place,
            "outputs are counted from 1",
            "use the number on the supply's front",
        )?;
        bench.require(
            site.supply_volts.is_some(),
            &output.place,
            "this output has no voltage",
            "add `supply_volts`",
        )?;
        let agrees = |other: &Site| {
            other
                .supply()
                .is_none_or(|theirs| theirs.0 != output.value || Some(theirs) == site.supply())
        };
        bench.require(
            bench.file.sites.iter().all(agrees),
            &output.place,
            "sites on this output differ in their voltage",
            "make them agree",
        )?;
    }
    for coil in [&site.config_relay, &site.host_relay, &site.load_relay]
        .into_iter()
        .flatten()
    {
        bench.require(
            bench.file.relays.is_some(),
            &coil.place,
            "there is no relay board for this coil",
            "add [relays]",
        )?;
    }
    if let Some(load) = &site.load_relay {
        // A load that another site switched on would get into this site's trims.
        let coils = bench.file.sites.iter().flat_map(Site::all_coils);
        bench.require(
            coils.filter(|&coil| coil == load.value).count() == 1,
            &load.place,
            "this coil has another use too",
            "give each site's load a coil of its own",
        )?;
    }
    site.host_relay.iter().try_for_each(|host| {
        let is_config = bench.file.sites.iter().any(|other| {
            other
                .config_relay
                .as_ref()
                .is_some_and(|coil| coil.value == host.value)
        });
        bench.require(
            !is_config,
            &host.place,
            "this coil is a `config_relay` too",
            "give each pin its own coil",
        )
    })
}
