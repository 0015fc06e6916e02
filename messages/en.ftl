### The words for every check, warning, cause and prompt. The syntax is Fluent: https://projectfluent.org
###
### Records store these codes and the names of their values, so never rename or remove either.
### `.remedy` says what to try.

## Links

link-cannot-open = cannot open { $link }: { $cause }
    .remedy = { $remedy }
remedy-port-rights = get permission to use it; on Linux, join the group `dialout` or `plugdev`
remedy-port-name = check the name, and that the device is plugged in
remedy-port-number = check the port number, and that no other program is connected
remedy-port-other = check the name or address, the cable and the power
remedy-no-ethernet = give the site an `ethernet` address in the bench file
link-busy = cannot open { $link }: another program is using it
    .remedy = close that program: a terminal, the maker's own tool, or ModemManager on Linux
link-lost = lost the connection to { $link }: { $cause }
    .remedy = check its cable and power; a USB adapter that was plugged in again may have a new name
link-silent = no reply from { $link }
    .remedy = check its cable and power and, on a serial port, its baud rate and framing
link-no-visa = { $link } needs a VISA library, and none could be loaded: { $cause }
    .remedy = install your adapter's VISA (NI-VISA, Keysight IO Libraries, R&S VISA) or name it in ZEROSPAN_VISA_LIBRARY. Sockets, serial ports, VXI-11, HiSLIP and, on Linux, USB instruments that are plugged in need no VISA

## Instruments

instrument-refused = { $instrument } refused `{ $command }`: { $reply }
    .remedy = check that the bench file fits this instrument: its model, its cards and its channel numbers
instrument-unexpected = { $instrument } answered `{ $command }` with "{ $reply }", but { $expected } was expected
    .remedy = check its cable, and that no other program is using it
instrument-language = { $instrument } is set to the command language { $language }, and Zerospan speaks SCPI
    .remedy = choose the command set SCPI in its system settings, and restart it
switch-route-not-closed = { $instrument } reports that route { $route } has not closed
    .remedy = check that relay and its card, and that the card can close this route together with the others
switch-route-not-open = { $instrument } reports that route { $route } is still closed
    .remedy = check that relay and its card
supply-coupled = { $instrument } is in { $mode }, so setting one output would change another
    .remedy = make its outputs independent, on its front panel
instrument-exchanged = { $instrument } now identifies as "{ $now }", but was "{ $before }"
    .remedy = another instrument has taken its address; check the network and start again

## The unit

unit-silent = no reply on { $port } from { $line }
    .remedy = check power and A/B polarity, or look for the unit with `zerospan scan --port { $port }`
unit-ignores = no usable reply on { $port } to { $command }, although the unit answers other commands
    .remedy = check the line, and that the unit is of this model
unit-refuses = the unit refuses the command { $command }
    .remedy = check that it is of this model; for a unit with one channel, give --channels 0
unit-needs-default-state = the unit refuses the command { $command }, and may take it only in its default state
    .remedy = give the site a line of its own, and either an operator or a supply and a `config_relay` that ties { $pin } to ground
unit-watchdog = the unit ignored { $command }, because its host watchdog has tripped
    .remedy = switch the watchdog off and reset it with the maker's tool, or with `zerospan send`, and run the unit again
unit-no-command = the family's file has no command `{ $key }`
    .remedy = add it, if the unit has one
unit-unexpected = the unit answers { $command } with { $reply }
    .remedy = check that it is of this model

## The bench

bench-busy = the bench is busy: { $resource } is held by { $holder }
    .remedy = wait for that run to end, or stop it
bench-no-lock = cannot lock the bench in { $folder }: { $cause }
    .remedy = make that folder writable for every user of the station
bench-overdue = the calibration of { $what } was due on { $due }
    .remedy = have it calibrated, then put the new date in the bench file
bench-too-coarse = the bench is too coarse: at { $point } the uncertainty is { $uncertainty }, and the tolerance is only { $tolerance }
    .remedy = { $remedy }
bench-missing = the bench has no { $part }
    .remedy = add it to the bench file
instrument-other-serial = the { $role } has the serial number { $serial }, but the bench file says { $stated }
    .remedy = correct `serial` under [{ $role }], and with it `calibration_due` and `certificate`
meter-unknown = the meter "{ $identity }" is not known
    .remedy = describe it in a TOML file and name that as `definition` under [meter]; `zerospan list 34461a` prints one to start from
meter-other-model = the meter is "{ $identity }", but the bench file says that it is a { $stated }
    .remedy = correct `model` or `definition` under [meter]
instrument-other-model = the { $role } is "{ $identity }", but the bench file says that it is a { $stated }
    .remedy = correct `model` or `definition` under [{ $role }]
instrument-other-role = "{ $identity }" is a { $known }, so it does not take the commands of a { $role }
    .remedy = check `resource` under [{ $role }]. A source gives the stimulus for inputs, and a supply powers the unit
meter-no-figures = no accuracy figures are known for the { $meter }, so no uncertainty could be stated
    .remedy = run `zerospan list { $id } > my-meter.toml`, add `accuracy = [percent of reading, percent of range]` from your data sheet to each range, and put definition = "my-meter.toml" under [meter]
meter-inside-switch = the { $meter } reads only through its own switch
    .remedy = give [switch] the same `resource` as [meter]
meter-is-no-switch = [meter] and [switch] name the same instrument, but the { $meter } has no switch
    .remedy = correct `resource` under [switch]
supply-no-such-output = the { $supply } has no output { $output } that can be programmed
    .remedy = correct `supply_output`
supply-too-few-volts = output { $output } of the { $supply } gives at most { $most } V, and { $volts } V are needed
    .remedy = use another output, or correct `supply_volts`. For a step that asks for the highest voltage, put most_volts = { $most } under [supply]
supply-switches-together = the { $supply } switches all its outputs together, so one site would cut another's power
    .remedy = give all sites the same `supply_output`
source-no-range = the source "{ $source }" cannot give { $level }
    .remedy = use another source for this model
source-too-coarse = the source "{ $source }" moves in steps of { $step } at the gain point of { $level }, which is too coarse for a true trim on this bench
    .remedy = use a source with finer steps, or a better meter or shunt; `incoming-inspection` needs no trim
meter-no-range = the { $meter } has no range for { $value }
    .remedy = use another meter or, for a current, a shunt
meter-temperature = the accuracy of the { $meter } is not known at { $celsius } °C
    .remedy = work at 6 to 40 °C, or give `per_kelvin` for its ranges in a meter file of your own
meter-no-serial = the meter does not report its serial number
    .remedy = give it as `serial` under [meter]
meter-overload = { $meter } shows an overload on channel { $channel }, on every range
    .remedy = check the leads, and the meter itself
meter-overcurrent = { $meter } shows an overload on channel { $channel }: more current than any module gives
    .remedy = take the leads off, and check the model: the meter's current input may be across a voltage
power-left-off = the unit on { $port } was switched off, and not on again
    .remedy = switch it on and run it again, so that it gets its settings back
power-still-on = the unit on { $port } still answers with its power switched off
    .remedy = check that it has no other supply, and check `supply_output` in the bench file
supply-limiting = supply output { $output } is limiting its current at { $amperes } A
    .remedy = look for a short circuit or reversed leads on each unit that it feeds
supply-nothing-drawn = the unit on { $port } is silent, and nothing draws current from supply output { $output }
    .remedy = check that the unit is in its socket, its power leads, and `supply_output` in the bench file
source-no-stimulus = the source was set to { $set } for channel { $channel }, but the meter shows { $shown }
    .remedy = check the source's leads and routes, and that the unit is of this model
source-unsteady = the source's level for channel { $channel } keeps moving around { $level }
    .remedy = check the source, and look for a loose contact or interference on its leads
operator-declined = the operator skipped the instruction "{ $instruction }"
    .remedy = run the unit again when that can be done
remedy-tur-no-shunt = read the current as volts across a precision shunt (`shunt_ohms`), or use a better meter
remedy-tur-shunt = use a better meter, a more accurately known shunt, or a wider tolerance
remedy-tur-volts = use a better meter, or a wider tolerance
the-meter = the meter
the-shunts = the shunts of site { $site }

## Faults of the bench

meter-setting-changed = { $instrument } is not as the station set it: { $change }
    .remedy = keep hands off its front panel during a run, check its terminals switch, and run the unit again
changed-function = its function is { $reply }
changed-range = its range is { $reply }
changed-terminals = it is on its { $terminals } terminals
changed-maths = null or other maths is on (`{ $query }` gives { $reply })
fault-reference = the meter reads { $reading } for the reference on route { $route }, which is { $expected }
    .remedy = check the meter, the reference and that route. Units that were trimmed since the last good reading may be wrong
fault-welded-relay = the signal of channel { $channel } gets through although every route is open, so the relay of route { $route } seems to be welded shut
    .remedy = replace that relay or its card, or move the channel to a spare route
fault-open-relay = channel { $channel } draws its loop current from the supply, but the meter sees nothing on route { $route }
    .remedy = check the relay of that route and its wiring; the channel itself seems to work
fault-dead-route = channel { $channel } has given no signal on { $units } different units in a row, so suspect { $path }
    .remedy = check that path and the socket's contact. The earlier units may be good: void their runs and test them again
fault-dropout = channel { $channel } gave no signal for a while and works again now, so suspect a poor contact in { $path }
    .remedy = check that path and the socket's contact, and run the unit again. If it happens at another site too, the fault is in the unit
fault-signal-lost = channel { $channel } worked earlier in this run and gives no signal now, so suspect { $path }
    .remedy = check that path and the socket's contact, and run the unit again. If the channel is dead, that run will fail it
path-route = the relay of route { $route }
path-leads = the leads or the meter's fuse
fault-slow-path = the path of route { $route } settles slowly: the first reading after its relay closes is off by { $difference }
    .remedy = give a longer wait under [switch], like settle = "250 ms"
fault-fast-rate = the meter's fast rate now differs from its stated rate by { $difference }, which is more than the uncertainty allows for
    .remedy = let the meter warm up and look for mains hum on the leads, or write fast_rate = false under [meter]
fault-other-unit = what answers on { $interface } does not show this unit's signal, so it may be another unit
    .remedy = check the site's `ethernet` and `second_port`, and their cables
fault-swapped-ports = what is sent to { $port }, the port of site { $site }, shows on the routes of site { $other }
    .remedy = the USB adapters may have swapped their names; name each port by its path under /dev/serial/by-id
fault-shared-address = each command on { $port } is answered twice, so two units seem to have { $line }
    .remedy = take the other unit off the line, or give it another address
fault-no-signal = no channel shows a signal: { $suspects }
    .remedy = check those parts, for example with `zerospan doctor` or a unit that is known to be good. If they are in order, the unit is dead
suspects-rear-terminals = the meter is switched to its rear terminals
suspects-ammeter = suspect the meter's current fuse, its leads and terminals, or the switch
suspects-voltmeter = suspect the meter's leads and terminals, the switch, or a missing shunt
suspects-input = suspect the source's routes, or the leads to the unit
suspects-and-port = { $suspects }; or the port { $port } may lead to another site
fault-wrong-signal = no channel gives the signal that it was set to: the meter shows at most { $reading } for { $command }
    .remedy = check the model and `shunt_ohms`, and look for a welded relay in the switch
fault-leads-not-moved = the leads should be on channel { $wanted }, but they still show channel { $found }
    .remedy = move them, and run the unit again. If they were moved, the two channels are exchanged or bridged
fault-supply-tripped = supply output { $output } has switched itself off, so its protection seems to have tripped
    .remedy = look for a short circuit, check the output's over-current and over-voltage settings, and clear the trip on the supply
fault-port-shared = another program has the port { $port } open, and may take the unit's replies: { $program }
    .remedy = close that program
fault-golden = the golden unit does not confirm the bench: { $finding }
    .remedy = check the meter, the shunts, the relays and the golden unit. Other runs are refused until a golden run agrees, or --baseline sets a new baseline
golden-differs = channel { $channel } at { $point } has moved by { $change } since the baseline, and the limit is ±{ $limit }
golden-no-baseline-point = its baseline does not cover channel { $channel }
golden-far-off = channel { $channel } is off by { $error } at { $point }
golden-agrees = The golden unit is within { $change } of its baseline; the limit is ±{ $limit }.
golden-on-range = On { $range }: { $result }
golden-baseline-set = This run is the golden unit's baseline.
golden-has-failed = the golden run at site { $site } on { $started } did not confirm the bench, and none has since. It ended with: { $reason }
    .remedy = mend the bench and run `zerospan golden` again; add --baseline if the bench has been changed on purpose
golden-cannot-clear = the last golden run at site { $site }, of { $serial }, disagreed with its baseline, and this run could not show that the fault is gone
    .remedy = run a golden unit that has a baseline at this site, on the same channels; or add --baseline if the bench has been changed on purpose
golden-never-run = the bench file has `golden_every`, but this bench has had no golden run
    .remedy = run `zerospan golden` with a kept unit
golden-overdue = the last golden run, on { $started }, is older than `golden_every` allows
    .remedy = run `zerospan golden` with the kept unit
clock-behind = the computer's clock says { $now }, but the store has the run { $run } from { $started }
    .remedy = set the clock. If it is that run's date that is wrong, void that run
strict-would-skip = this run is strict, and it would skip { $steps }
    .remedy = run it in a terminal on a bench that can do every step, or use a procedure without those steps, or leave out `strict` and --strict
step-with-reason = `{ $step }` ({ $reason })
doctor-rear-terminals = the meter is switched to its rear terminals
    .remedy = switch it to the front; if the leads are at the rear, write terminals = "rear" under [meter]
doctor-meter-unconfirmed = this meter cannot be asked for its { $settings }, so a change would go unnoticed
    .remedy = if it has such queries, add them under [confirm] in its meter file
doctor-no-open-route = this meter reads only through a route, so a welded relay cannot be looked for
    .remedy = name a route that has nothing on it as `open_route` under [switch]
doctor-no-error-queue = the meter has no error queue, so a command that it rejects can only be noticed by reading its settings back
    .remedy = put reports_no_errors = true under [commands] in its file, which saves the time that finding this out takes
doctor-wrong-role = { $identity } does not take the commands of a { $role }: it does not answer `{ $query }`
    .remedy = check `resource` under [{ $role }]. A source gives the stimulus for inputs, and a supply powers the unit
doctor-signal-when-open = the meter shows { $volts } V with every route open
    .remedy = a relay may be welded shut. An open input can also float; a run tells the two apart

## The chamber and the room

chamber-moving = the chamber is at { $celsius } °C, on its way to { $set } °C
chamber-soaking = soaking at { $set } °C
chamber-time-left = { $news }; about { $time } left in the run
chamber-not-arrived = the chamber has not come to { $set } °C within { $time }; it is at { $celsius } °C
    .remedy = check that it is running and that its door is shut, or give the step a longer `arrive_within`
chamber-left = the chamber was at { $celsius } °C during a step at { $set } °C
    .remedy = keep its door shut, check that nobody else sets it, and run again
chamber-not-at-room = the units are in a chamber at { $celsius } °C, and the step needs 15 to 35 °C
    .remedy = set the chamber to 25 °C, or give the step a `temperature`. If the units are outside, remove [chamber]
chamber-in-use = the chamber cannot be set, because { $reason }
    .remedy = end that at its front panel, and leave it holding a set point
chamber-limits = the chamber cannot be set to { $set } °C; its limits are { $least } to { $most } °C
    .remedy = widen the limits in its controller, or choose another temperature
room-sensor-unread = the room sensor cannot be read: { $cause }
    .remedy = check its cable and [ambient], or give --temperature and --humidity
warning-chamber-put-back = An earlier run left the chamber at its own temperature. It has been set back to { $celsius } °C.
warning-sensor-offsets = An offset is set in the room's sensor, and its readings include it.
time-seconds = { $seconds } s
time-minutes = { $minutes } min
time-hours = { $hours } h { $minutes } min

## The data sheet

claim-accuracy = ±{ $percent } % of full scale
claim-bits = { $bits } bits
claim-between = { $low } to { $high } { $unit }
claim-typical = typically { $value }
claim-over = over { $value }
claim-serial = each serial port that it has
claim-serial-and-ethernet = each serial port that it has, and Ethernet
claim-tcp-settings = functions 06 and 10
claim-host-mode = copies two inputs
sheet-accuracy = Accuracy
sheet-resolution = Resolution
sheet-drift = Drift
sheet-offset-drift = Offset drift
sheet-operating-range = Operating range
sheet-load = Load
sheet-supply = Supply
sheet-power = Power
sheet-reply-time = Reply time
sheet-line-settings = Baud rates
sheet-tcp-settings = Settings over Modbus TCP
sheet-interfaces = Interfaces
sheet-host-mode = Host mode
sheet-conversions = Conversions
sheet-input-resistance = Input resistance
sheet-worst-error = channel { $channel }: { $percent } ± { $uncertainty } % of full scale
sheet-over = from { $span }; { $result }
sheet-answers-on = answers on its main port, and on: { $interfaces }
sheet-by-channel = by channel: { $values }
sheet-monotonic = every step of the sweep goes the right way
sheet-not-monotonic = channel { $channel } has a step that goes the wrong way
sheet-needs = Needs { $needs }.
sheet-needs-verify = a verify step at a room's temperature
sheet-needs-sweep = the sweep of the procedure accuracy-audit
sheet-needs-quiet-source = a source and a meter with less noise than its last bit
sheet-needs-chamber = a chamber, and the procedure temperature-drift
sheet-needs-load = a relay that switches the rated load, and the procedure accuracy-audit
sheet-needs-supply = a supply output for this site alone, and the procedure accuracy-audit
sheet-needs-firmware-validation = the procedure firmware-validation
sheet-needs-interfaces = a cable to each other interface of the unit, and the procedure accuracy-audit
sheet-needs-remote-source = a source that the station controls, and the procedure accuracy-audit
sheet-needs-sensing-source = a source that also measures, such as a Keithley 2400, and the procedure accuracy-audit

## Checks of the bench

bench-check-meter = The meter's { $settings } were confirmed before each trim and after each step. { $lock }
setting-function = function
setting-range = range
setting-terminals = terminals
setting-maths = null and maths settings
panel-locked = Its front panel was locked.
panel-not-locked = Its front panel could not be locked.
bench-check-relays-floating = With every route open the meter did not read zero, but its reading did not follow the outputs that were tested.
bench-check-relays = No output reached the meter with every route open.
bench-check-fast-rate = The meter's fast rate was compared with its stated rate at both ends of { $range }. It may differ by { $adds }, which is part of the uncertainty.
note-fast-rate-unused = The meter's fast rate may differ from its stated rate by { $adds }. That is too much, so the stated rate was used.
bench-check-port = What was sent to { $port } showed on this site's own routes.
bench-check-reference = The reference on route { $route } read { $reading }, within { $expected }.
bench-check-golden = The golden unit { $serial } confirmed the bench at site { $site } (run { $run }).
bench-checked-by-golden = { $time }, with a golden unit
bench-checked-by-reference = { $time }, with a reference voltage
bench-not-checked = no check with a reference or a golden unit

## Lots and documents

lot-run-void = it is void ({ $reason })
lot-run-golden = it is a golden run
lot-run-no-verdict = it gave no verdict on the unit ({ $verdict })
lot-run-some-channels = it did not test every channel; if the units have no more, say so with `channels` under [[site]]
lot-run-wide-tolerance = its tolerance is wider than the data sheet's
lot-run-part-of-range = it did not judge every channel at both ends of the range
lot-run-nothing-judged = it judged no point
audit-left-out = Void and golden runs count in no figure here: { $count } left out.
statement-void = This run has been voided, and says nothing of the unit.
statement-golden = This run checked the bench with a kept unit. It did not judge that unit.
statement-wide-tolerance = The unit met the limits of this procedure, which are wider than its data sheet's.
statement-some-channels = The channels that were tested conform: every judged point is within the limit given beside it, and every check passed.
limit-void = void
limit-golden = golden run
limit-skipped =
    { $count ->
        [one] 1 step skipped
       *[other] { $count } steps skipped
    }
limit-some-channels = not all channels
limit-wide-tolerance = wider tolerance than the data sheet's

## Several ranges

check-on-range = range { $range }, { $name }
point-on-range = on the range { $range }, { $error }
trims-on-other-range = The trims were stored with the unit set to another range ({ $ranges }), which shares its trims with the range that was tested.
trims-serve-all = The trims were taken from channel { $channel }, and they adjust every channel.
observations-note = The unit's manual promises nothing in these cases, so they have no bearing on the verdict.
console-every-range = every range
console-range-of-several = { $range }, { $number } of { $count }

## The store and the reports

store-unusable = cannot keep records in { $place }: { $cause }
    .remedy = free some space or check the folder's permissions, or name another folder with --data
store-too-new = { $place } has version { $version }, and this release knows versions up to { $known }
    .remedy = use the newer Zerospan that wrote it; the store has not been changed
store-no-such-run = there is no run "{ $id }" in this store
    .remedy = `zerospan runs` lists the runs; check --data too
store-ambiguous-id = several runs have an id that ends in "{ $id }"
    .remedy = give the whole id; `zerospan runs --json` shows it
store-still-running = the run { $id } has not ended
    .remedy = stop it, or wait until it ends
store-already-void = the run { $id } is void already: { $reason }
    .remedy = nothing more is needed; `zerospan show` gives the details
report-failed = the run's files were not written: { $cause }
    .remedy = free some space or check the folder's permissions; `zerospan report` writes a run's folder again
report-panicked = internal error while the report was made
    .remedy = this is a fault in Zerospan; please report it

## The plant's own programs

serial-wrong-label = "{ $serial }" is not a serial number for this procedure, which takes { $pattern }
    .remedy = scan the label with the unit's serial number; another label, such as the product's bar code, may have been read
warning-no-value = A question has `{ $name }` in braces, and no value was given for it. It is shown as it is written.
step-program = run { $program }
check-program = program
program-exited = exit status { $code }
program-killed = ended by { $signal }
program-timed-out = no end within { $seconds } s
    .remedy = find out what the program waits for, or give it a longer `timeout`
program-not-started = it could not be started ({ $details })
    .remedy = check its path and its permissions. No shell is used, so give the program and each argument as a text of its own
program-said = { $cause }, after "{ $said }"
program-broke = the program { $program } gave no result: { $cause }
program-bad-result = its line { $line } is not a valid measurement
    .remedy = print one JSON object to a line, with a `name`, a number as `value`, and numbers as `least` or `most`
program-many-results = it printed more than { $most } measurements
    .remedy = divide the work between several steps
note-settings-erased = After the program, the unit answered at { $line }. It was given its line settings back.
hook-before-failed = the `before` hook ({ $program }) did not allow the run of { $serial }: { $outcome }
    .remedy = do what its message says. If the program itself is at fault, see [hooks] in the bench file
hook-after-failed = the `after` hook ({ $program }) failed: { $outcome }
    .remedy = the verdict stands. Remove the cause, and run `zerospan rerun-hook { $id } --bench FILE`
hook-after-cut-short = the `after` hook was cut short, and may not have done its work
    .remedy = the verdict stands. If its work is missing, run `zerospan rerun-hook { $id } --bench FILE`
hook-after-missing = the bench file has no `after` hook
    .remedy = name the bench file with which the unit was tested
hook-after-not-failed = the run { $id } has no `after` hook that has failed
    .remedy = `zerospan runs` marks the runs that have one. A hook that is still running has not failed
hook-after-void = the run { $id } is void, so its result is not passed on
    .remedy = test the unit again
limit-hook-failed = after hook failed
note-passed-before = This serial number has already passed { $procedure }, at { $started } in the run { $id }.
retest-declined = { $serial } has already passed, and is not tested again
    .remedy = check the unit's label. To test it again without the question, give --retest
note-provisioned-found = The unit was found where an earlier run provisioned it: { $line }.
note-provisioned-lost = An earlier run provisioned the unit to { $line }, but it answered at { $usual }.
provisioned-silent = no unit on { $port } answers at { $line }, to which it was provisioned, or at { $usual }
    .remedy = check its power and its wiring. `zerospan scan` finds a unit with other settings
provisioned-to-modbus = the unit was provisioned to Modbus, and has to be put in its default state to use the character protocol
    .remedy = test it with an operator, or on a bench with a supply and a `config_relay`

## How a run ends

stopped-by = stopped by { $reason }
stopped-after-failure = stopped after a failure
run-killed = the station was killed, or lost power, during this run
    .remedy = run the unit again under the same serial number; it then gets back the settings that this run found
internal-error = internal error: { $details }
    .remedy = this is a fault in Zerospan; please report it with this record
teardown-failed = could not { $action }: { $cause }
teardown-timeout = it had not finished after { $seconds } s
    .remedy = do it by hand
teardown-source = switch the source off and open its routes
teardown-load = take the load off
teardown-chamber = give the chamber its set point back
teardown-find-unit = find the unit again
teardown-stored-values = restore the unit's stored values
teardown-settings = restore the unit's settings
teardown-outputs = bring the outputs to zero
teardown-routes = open the routes
teardown-supply = switch the supply off
teardown-strap-relays = release the strap relays
teardown-strap = have the strap removed

## The reason for a verdict

point-at-temperature = { $error } at { $celsius } °C
point-under-load = { $error } under load
reason-check-failed = { $title }: { $details }
reason-check-near-limit = { $title } is within its uncertainty of the limit: { $details }
reason-out-of-tolerance = { $error }, outside the limit of ±{ $limit }
reason-near-limit = { $error }, within its uncertainty of the limit of ±{ $limit }
reason-step-unfinished = the step `{ $step }` did not run to its end
reason-operator-skipped = the operator skipped the step `{ $step }`
reason-nothing-judged = nothing was judged: every step that judges was skipped
point-error = channel { $channel } is off by { $error } at { $nominal } ({ $format })

## Warnings and notes

warning-low-tur = The test uncertainty ratio is only { $tur } at { $point }. To reach { $target }, { $remedy }.
warning-shunts-unused = The site's shunts were not used, and must not be fitted: { $model } has a voltage range.
warning-some-channels = The model has up to { $most } channels, and only these were tested: { $channels }.
warning-no-due-date = The bench file does not say when the calibration of { $what } is due.
warning-due-soon = The calibration of { $what } is due soon, on { $due }.
warning-meter-no-serial = The meter does not report its serial number. Give it as `serial` under [meter].
warning-outputs-live = An earlier run left outputs driven at site { $site }, and they may still be: { $cause }.
warning-wide-tolerance = The step { $step } allows ±{ $tolerance }, and the data sheet only ±{ $data_sheet }.
warning-ambiguous-address = The address { $decimal } was read as decimal, which is { $hex }. The manuals write addresses in hexadecimal: if you meant that, write { $other }. Write { $hex } to silence this note.
warning-no-error-queue = The meter has no error queue, so only reading its settings back could show a rejected command.
warning-no-open-route = The relays were not checked for a welded contact, because the switch has no `open_route`.
warning-assumed-coefficient = The meter's temperature coefficient is not known. For { $celsius } °C, a quarter of its one-year figure was assumed for each kelvin outside 18 to 28 °C.
warning-golden-elsewhere = Site { $site } has had no golden run within `golden_every`. A golden run at another site does not check its relays and shunts.
warning-rear-terminals = The meter was on its rear terminals. If that is intended, write terminals = "rear" under [meter].
warning-meter-unconfirmed = The meter's { $settings } could not be confirmed, because it cannot be asked for that.
warning-readings-dropped = The readings after { $seconds } s were dropped, because the meter may have been wrong from then on.
warning-nudges-left = An output was nudged and not trimmed. Some units keep such nudges, which can hide an error, until they are switched off. Do that before you rely on a test of this unit.
warning-type-code = The unit was found with the type code { $found }, and now reads { $left }. It refuses to be sent { $found }.
warning-unfinished-trims = Trims were sent that have not been seen to hold, so these channels may be worse than they came: { $channels }. Do not use the unit until a calibration has passed.
warning-zero-elsewhere = This unit takes its offset trim at { $point }, not at { $assumed }, so the first trim put channel { $channel } far off and had to be repaired. Put bipolar_zero_at_low_end = { $key } under [assumed] in its family's file.
warning-font = { $details }
note-earlier-run-undone = An earlier run had left this unit changed. Before the test, it got back the settings that the earlier run had found.
note-hex-coding = This unit writes bipolar hex as { $coding }.
note-baud-by-register = This unit refuses { $baud } baud in the % command, so it got that rate through its baud register.
note-changes-in-default-state = This unit takes a change of its settings only in the default state, so each change needed two restarts.
note-no-trims-on-range = The range { $range } has no trims.
note-no-way-back = Channel { $channel } was not trimmed, and is within its tolerance. This is { $reason }.
note-baud-not-tried = { $baud } baud was not tried. An adapter may be unable to follow, and this family has no default state in which to find the unit again.
note-not-trimmed = No trim was stored, because the station saw { $reason }.
note-curved = Channel { $channel } was not trimmed. It departs from a straight line by { $departure } or more, so trims would not make it better.
note-before-trim = Before any trim, channel { $channel } gave these values (nominal → measured): { $points }.
note-source-cannot-sense = The input resistance was not measured, because this source cannot measure what it drives.
note-tcp-settings-unread = The unit does not let its settings be read over Modbus TCP. They were written with the values that they had, which does not show that a write is stored.
note-no-coefficients = The unit's coefficients are not in the record. Only Ethernet gives them, and the site has no `ethernet` address.
caution-teardown = At the end, the station { $problem }.
caution-skipped = The step { $step } was skipped: { $reason }.
caution-void = This run was voided by { $operator } on { $date }: { $reason }.
caution-some-channels = Not all channels were tested, only: { $channels }.
caution-wide-tolerance = A tolerance was wider than the data sheet's, so this run does not show that the unit meets its data sheet.
caution-retried =
    { $count ->
        [one] One exchange on a link failed and was repeated.
       *[other] { $count } exchanges on the links failed and were repeated.
    }

## What a step does

step-skipped = skipped: { $reason }
step-on-each-range = on each of { $count } ranges; on { $range }: { $summary }
step-verify = { $points }; within ±{ $tolerance }
step-measure = { $points }; not judged
step-points =
    { $count ->
        [one] 1 point in { $formats }
       *[other] { $count } points in { $formats }
    }
step-points-and-crosstalk = { $points }, and crosstalk
step-points-on-supply = { $points }, on { $volts } V
step-points-under-load = { $points }, under load
step-points-at = { $points }, at { $celsius } °C
step-check-drift = drift at most { $ppm } ppm/°C
step-check-interfaces = ask the unit on its other interfaces
step-check-conversions = { $rate } conversions in a second
step-measure-resistance = measure each input's resistance
step-trim-all = trim every channel
step-trim-needed = trim the channels that need it
step-ask = ask: { $question }
step-wait = wait { $seconds } s
step-supply = set the supply to { $volts } V
step-cycle-power = switch the power off and on
step-check-power = supply power at most { $watts } W
step-send = send { $command }
step-provision = store the settings for shipping, and prove them
step-check-firmware = firmware checks: { $group }

## Why a step is skipped, or cannot be done

skip-by-operator = the operator skipped it
skip-not-passed = a unit that has not passed is not set up for shipping
skip-needs-restart = the unit applies a new address or baud rate only after a restart, and nobody can switch its power
skip-unit-refuses = a unit that refuses legal commands is not trimmed
skip-nobody-to-answer = nobody was there to answer
skip-nobody-at-display = nobody was there to look at the display
skip-nobody-for-power = nobody was there to switch the power
skip-nobody-for-strap = nobody was there to tie a strap pin
skip-shared-hand-power = switching the power by hand could disturb the other units in mid-run
needs-feature = { $model } has no { $feature }
    .remedy = remove the step
feature-inputs = inputs
feature-outputs = outputs
feature-mask = channel mask
feature-host-mode = host mode
feature-characters = character protocol
feature-default-state = default state
feature-format = { $format } format
feature-trims = trims
feature-power-limit = stated power limit
feature-register = register for its { $setting }
feature-range-selection = range that software selects
setting-address = address
setting-baud = baud rate
feature-display = display
feature-power-on = power-on values
feature-baud = rate of { $baud } baud
needs-own-line = the site shares its line, and { $reason }
    .remedy = give the site a port of its own
shared-line-host-mode = a unit in host mode transmits all the time
shared-line-one-address = its units would all get the same address
shared-line-default-state = every unit in the default state has address 00
needs-one-range = a unit is shipped on one range, and this run takes several
    .remedy = name the range in the model, like --model i-7024-a4
needs-kept-range = a power-on value holds only on its range, and the unit's range would be put back afterwards
    .remedy = add keep_range = true
needs-serial-port = a device server keeps its own baud rate
    .remedy = use a serial port
needs-ethernet-address = the site has no `ethernet` address
    .remedy = add it to the bench file
needs-modbus-address = address 0 is the Modbus broadcast address
    .remedy = give the unit another address
needs-figure = the file of the family { $family } has no `{ $key }`
    .remedy = add it under [data_sheet] in a family file of your own
needs-remote-source = the source is set by hand
    .remedy = use a source that the station controls
needs-load-relay = the site has no load
    .remedy = add [relays] and `load_relay`
needs-chamber = the bench has no chamber
    .remedy = add [chamber]
needs-operator-for-chamber = the chamber is set by hand, and nobody is there to set and read it
    .remedy = run in a terminal or from the console
needs-two-temperatures = no two earlier steps are { $kelvins } °C or more apart, with no `calibrate` between them
    .remedy = put two `verify` steps with a `temperature` before it
needs-other-interface = the site names no other interface of the unit
    .remedy = add `second_port` or `ethernet`
skip-slow-line = the line and the source are too slow to show every conversion
needs-supply = the site has no supply
    .remedy = add [supply] and `supply_output`
needs-own-supply = other units draw on the same supply output
    .remedy = give each site its own output
needs-volts-in-range = { $volts } V is outside the { $least } to { $most } V that { $model } takes
    .remedy = choose a voltage in that range
needs-more-volts = the supply gives at most { $most } V
    .remedy = if it gives more, set `most_volts` under [supply]

## The names of checks. Failures are counted by the English name, so keep it as it is.

check-on-channel = channel { $channel }, { $name }
check-details = expected { $expected }, got { $got }
check-details-after = sent { $sent }, expected { $expected }, got { $got }
check-identity = identity
check-stability = stability
check-readback = readback ({ $format })
check-trim = trim
check-golden = golden unit
check-model = model
check-legal-command = legal command
check-supply-power = supply power
check-answer = operator's answer
check-reply = reply
check-settings = settings
check-power-on-value = power-on value
check-network-setting = network setting
check-protocol = protocol
check-firmware-group = { $group }
check-name = name
check-format = { $format } format
check-firmware-version = firmware version
check-changes-in-place = settings change outside the default state
check-range-selection = selection of { $range }
check-power-on-readback = readback of the power-on value
check-address = address
check-new-address = new address
check-old-address = old address
check-protocol-query = protocol query
check-set-all = set all outputs
check-read-all = read all inputs
check-read-all-in-format = read all inputs ({ $format })
check-mask = channel mask
check-disabled-input = disabled input
check-disabled-among-all = disabled input among all
check-network-settings = network settings
check-tcp-port = TCP port
check-ip-address = IP address
check-display = display
check-keys = keys
check-host-polls = host mode polls
check-host-copies = host mode copies its input
check-address-00 = answers at address 00
check-stored-address-in-default = stored address in the default state
check-modbus-in-default = Modbus in the default state
check-settings-kept = settings outlast the default state
check-address-00-outside-default = address 00 outside the default state
check-right-checksum = right checksum
check-wrong-checksum = wrong checksum
check-missing-checksum = missing checksum
check-baud = { $baud } baud
check-identity-register = identity register
check-address-register = address register
check-baud-register = baud register
check-several-registers = registers in one read
check-mask-register = mask register
check-wrong-crc = wrong CRC
check-other-modbus-address = another Modbus address
check-characters-under-modbus = characters under Modbus
check-characters-after-modbus = characters after Modbus
check-address-register-kept = address register after a restart
check-baud-register-kept = baud register after a restart
check-input-registers = input registers
check-zero-coefficients = zero coefficients
check-slope-coefficients = slope coefficients
check-write-one = write one setting
check-write-several = write several settings
check-settings-after-tcp = settings after Modbus TCP
check-readback-before-value = readback before any value
check-power-on-in-format = power-on value ({ $format })
check-power-on-all = power-on value of all outputs ({ $format })
check-missing-channel = channel that does not exist
check-value-past-range = value past the range
check-other-type = type that the family does not have
check-unknown-format = format that does not exist
check-reserved-flag = reserved flag
check-checksum-guard = checksum change outside the default state
check-baud-guard = baud change outside the default state
check-protocol-guard = protocol change outside the default state
check-other-address = another address
check-lower-case = lower case
check-malformed = malformed data
check-unknown-first-character = unknown first character
check-ethernet = Ethernet
check-second-port = second port
check-drift = temperature drift
check-conversions = conversion rate
check-input-resistance = input resistance
check-reply-time = reply time

## What a check sent, expected and got

sent-register-write = { $value } to register { $register }
sent-register-read = a read of register { $register }
sent-power-cycle = a power cycle
sent-then-power-cycle = { $value }, then a power cycle
sent-to-all-register = 0x{ $value } to the register for all outputs
sent-host-power = a power cycle with HOST tied
sent-poll-reply = { $value } in reply to its poll
expected-own-signal = a steady signal that follows only this channel's commands
expected-own-input = readings of only this channel's stimulus
expected-own-protocol = an answer in this family's protocol
expected-no-promise = any result, because the manual promises none
expected-settling = a signal that settles
expected-steady-readings = steady readings of a steady level
expected-golden = the same results as in its baseline
expected-trimmable = a channel that can be trimmed
expected-ends-hold = both ends near their nominal values after the trim
expected-manual-reply = the reply that the manual gives
expected-manual-replies = every command answered as the manual says
expected-range-refusal = a refusal, because the range is { $range }
expected-digits = a unit that writes values like { $digits }
expected-share = about { $percent } % of full scale
expected-match = a match of { $pattern }
expected-at-least = at least { $limit }
expected-reply = a reply
expected-conversions = at least { $rate } in a second
expected-at-most = at most { $limit }
expected-any-value = any value
expected-register-values =
    { $count ->
        [one] the value of one register
       *[other] the values of { $count } registers
    }
expected-all-inputs = a value for every channel, and { $level } on channel { $channel }
expected-poll = a Modbus read of the input module
expected-settings = the unit's settings
expected-fitting-response = a response that fits the request
got-confirmed = confirmed
got-invalid-reply = no valid reply ({ $bytes })
got-refusal = a refusal (check the model and the number of channels)
got-on-meter = { $value } on the meter
got-other-protocol = an answer only in the protocol `{ $protocol }`
got-no-way-back = a unit that does not go below its range, so an offset trim that it takes at negative full scale could not be repaired. If you know where it takes that trim, set `bipolar_zero_is_known` in its family's file
got-not-repaired = { $reading } at { $point } after an offset trim that could not be repaired, so the channel is worse than it came
got-refused = a refusal
got-accepted = acceptance
got-inputs-differ = inputs { $channel } and { $other } differing by { $difference }, although they share one pair of trims
got-unsettled = a signal that does not settle
got-wrong-signal = { $reading } when set to { $command }
got-other-channels-signal = { $reading } when set to { $command }, which may be another channel's signal
got-indistinct-signal = a signal that cannot be told from another channel's
got-wider-range = { $value } on the meter, so this unit has a wider range
got-smaller-range = { $percent } % of full scale, so the unit may have a smaller range
got-other-digits = no reply; the unit writes values like { $digits }, so it has another range
got-wrong-reading = { $reading } with { $level } applied
got-other-inputs-level = { $reading } while only other channels were driven
got-unrepeatable = readings that differ each time
got-end-errors = errors of { $zero } at the zero point and { $top } at full scale
got-too-far-off = { $reading } when set to { $command }, which is too far off to be trimmed
got-error-too-large = an error of { $error }, which is too large to be trimmed
got-curved = a curve that departs from a straight line by { $departure } or more, which no trim can remove
got-scatter = readings that scatter by { $deviation }
got-cannot-reach = an output that comes no nearer to { $target } than { $nearest }
got-no-zero = an output that does not come down to zero
got-short-of-full-scale = an output that stops at { $reading }, short of full scale
got-needs-overrange = an output that needs the command { $command }, which is too far past the range
got-needs-refused-command = an output that needs the command { $command }, which the unit refuses
got-off-after-trim = { $reading } when set to { $command } after a trim
got-power = { $watts } W ± { $uncertainty } W at { $volts } V
got-power-limited = { $watts } W at { $volts } V, with the supply at its current limit
got-silent-interface = silence, while the unit answers on its main port; check that cable too
got-drift = { $ppm } ± { $uncertainty } ppm/°C at { $point }, from { $from } to { $to } °C
got-no-pair = no point that was measured at two temperatures
got-conversions = { $rate } in a second
got-ohms-with-leads = { $ohms }, with the leads and the switch
got-ohms-with-meter = { $ohms }, in parallel with the meter
got-reply-times = median { $median } ms; { $late } of { $count } over { $limit } ms
registers-hold = registers that read { $words }
got-no-poll = no poll
no-reply = silence
blank-channels = blanks for the channels { $channels }
list = { $first }, { $second }
both = { $first } and { $second }
answer-yes = yes
answer-no = no
answer-number-alone = give only the number, in the unit that the question asks for

## Prompts for the operator

prompt-leads = Connect the meter to channel { $channel }.
prompt-leads-and-source = Connect the source and the meter to channel { $channel }.
prompt-leads-again = The signal does not show on channel { $channel }. Check that the leads are on that channel and make contact.
prompt-source-level = Set the source to { $level }, with its output on.
prompt-source-off = Switch the source's output off.
prompt-power-off = Switch the unit's power off.
prompt-power-on = Switch the unit's power on.
prompt-tie = Tie the { $pin } pin to ground.
prompt-untie = Disconnect the { $pin } pin from ground.
prompt-display = In mode C1, choose channel { $channel } with the left and right keys. Does the display show { $channel }, a lit dot, and about { $value }?
prompt-display-negative = In mode C1, choose channel { $channel } with the left and right keys. The output is now { $value }. Does the display show { $channel } and those digits, with the dot dark?
prompt-chamber-set = Set the chamber to { $celsius } °C, and wait until it has arrived. The soak starts when you confirm.
prompt-chamber-temperature = Type the temperature that the chamber shows, in °C.
prompt-chamber-back = Give the chamber back the set point that it had before the run.
prompt-keys = Does the MODE key step through C1, C2 (the channels in turn) and off?

## The console

console-nav =
    .run = Run
    .history = History
    .lot = Lot
    .bench = Bench
console-other-language = 中文
console-simulated = simulated
console-disconnected = The station does not answer. A run that has begun goes on without this page.
console-refused = Refused: { $cause }. What to do: { $remedy }.
console-procedure = Procedure
console-model = Model
console-range = Range
console-channels = Channels
console-lot = Lot
console-operator = Operator
console-release = Firmware
console-site = Site { $number }
console-scan = Scan a serial number
console-start = Start
console-stop = Stop all (Esc)
console-stop-site = Stop
console-mode = Sites start
    .alone = one by one
    .together = together
console-watching = watching only
console-sound =
    .on = Sound: on
    .off = Sound: off
console-golden = Golden run
    .next = Scan the golden unit.
    .baseline = Set a new baseline
console-stray-scan = "{ $label }" was ignored, because no site was waiting for a scan. Answer the open question or click a site, then scan again.
console-ask-each = ask for each unit
console-ask-values = Enter { $names } for { $serial }.
console-ask-retest = { $serial } passed on { $started }. Test again?
console-passed-before = { $serial } has already passed, on { $started }
    .remedy = take the next unit, or start this one again and confirm the retest
console-site-busy = site { $site } is busy
    .remedy = wait for its run to end, or stop it
console-serial-in-use = { $serial } is already in site { $site }
    .remedy = scan the label of the unit in this site
console-serial-wrong-label = This label is not a serial number.
    .remedy = Scan the unit's serial number, not the product's bar code. It must match { $pattern }
console-hook-failed = { $serial } keeps its verdict, but { $cause }
console-hook-again = Run again
console-lots =
    .size = Units in the lot
    .aql = AQL (%)
    .show = Show
    .counts = Lot { $lot }: { $units } tested, { $passed } passed, { $failed } failed
    .no-plan = Give the lot's size to see its sampling plan and the decision.
    .plan = Inspected: { $inspected } of a sample of { $sample }. Most failures allowed: { $accept }.
    .accept = Accept
    .reject = Reject
    .inspect-more = Inspect { $remaining } more
    .resolve = Test the undecided units again
    .failed = Failed, even if a retest passed
    .inconclusive = Inconclusive
    .untested = Ended in an error, and not inspected since
    .not-counted = Runs that do not count
    .runs = All runs of this lot
console-void =
    .button = Void…
    .title = Void the run of { $serial } from { $started }
    .effect = The run stays on record, but no longer counts in a lot or a yield. This cannot be undone.
    .reason = Reason
    .operator = Your name
    .confirm = Void the run
console-shift = Shift: { $passed } of { $units } passed, yield { $share }
console-new-shift = New shift
console-seconds-left = about { $seconds } s left
console-minutes-left = about { $minutes } min left
console-hours-left = about { $hours } h { $minutes } min left
console-chamber-moving = Chamber at { $celsius } °C, going to { $set } °C
console-chamber-soaking = Soaking at { $set } °C
console-run-before = This serial number has been run before. Earlier runs: { $count }.
console-open-report = Open the report
console-verdict = Verdict
    .idle = Ready
    .running = Testing…
    .pass = PASS
    .fail = FAIL
    .inconclusive = INCONCLUSIVE
    .error = ERROR
    .aborted = ABORTED
    .starting = Starting…
    .question = Question
    .refused = NOT STARTED
    .void = VOID
console-action =
    .start = Starting
    .verify = Measuring ({ $step })
    .calibrate = Trimming
    .ask = Waiting for an answer
    .wait = Waiting
    .supply = Setting the supply
    .cycle-power = Cycling the power
    .check-power = Measuring supply power
    .send = Sending a command ({ $step })
    .provision = Storing the shipping settings
    .check-firmware = Checking the firmware ({ $step })
    .check-drift = Judging the drift
    .check-interfaces = Trying the other interfaces
    .check-conversions = Timing the conversions
    .measure-resistance = Measuring the input resistance
    .program = Running a program ({ $step })
console-cause =
    .out-of-tolerance = Channel { $channel } is out of tolerance.
    .too-near-the-limit = Channel { $channel } is too near its limit to tell.
    .identity = Channel { $channel } is dead, miswired or unstable.
    .stability = Channel { $channel } is unstable.
    .trim = Channel { $channel } cannot be trimmed.
    .readback = Channel { $channel } reads back a wrong value.
    .model = The unit is not of the chosen model.
    .legal-command = The unit refuses a legal command.
    .supply-power = The unit takes too much power.
    .station-error = The station could not test the unit.
    .aborted = The run was stopped.
    .skipped = The operator skipped a step.
    .other = A check failed.
console-mark =
    .void = void
    .golden = golden run
    .skipped = skipped: { $steps }
    .some-channels = only channels { $channels }
    .wide-tolerance = wide tolerance
console-chart =
    .as-found = Error as found ({ $unit })
    .as-left = Error as left ({ $unit })
console-answer =
    .done = Done
    .yes = Yes
    .no = No
    .skip = Skip
    .retest = Test again
    .cancel = Cancel
console-serial = Serial number
console-serial-part = Serial number, or part of it
console-since = From
console-until = To
console-all = all
console-any = any
console-search = Search
console-started = Started
console-documents = Documents
console-report = Report
console-csv = CSV
console-certificate = Certificate
console-newer = Newer
console-older = Older
console-page = Page { $page } of { $pages }; runs: { $total }
console-audit = Audit of these runs
console-audit-csv = as CSV
console-examine = Check the bench
console-examining = Checking…
console-part = Part
    .meter = Meter
    .switch = Switch
    .source = Source
    .supply = Supply
    .chamber = Chamber
    .room = Room
    .relays = Relay board
console-found = Found
console-due = Calibration due
console-health = State
    .ok = ok
    .warning = warning
    .problem = problem

## Studying a unit

study-silent = no unit answers on { $port } at { $line }, or in another protocol there
    .remedy = check the unit's power and the A/B polarity of the line, or look for it with `zerospan scan --port { $port }`
study-named = It gives the name "{ $name }", which fits the family { $family }.
study-registers-fit = Its registers fit the family { $family }.
study-other-name = It gives the name "{ $name }", so it is not taken to be of the family { $family }. If it is one, add that name to `other_names` and study it again.
study-no-name = It has the character protocol but gives no name, and nothing else shows it to be of the family { $family }.
study-other-registers = It answers only Modbus, and does not identify itself there as one of the family { $family }.
study-unconfirmed = In this protocol, the family { $family } has no name and no identity register, so nothing shows that the unit is one of it.
study-looks-like = It looks like another known family: { $families }. The rest is compared with that. Study it again with that family's model.
study-also-like = It would also pass as: { $families }.
study-name-spelling = It spells its name "{ $name }", which the family's file does not list.
study-baud = It runs at { $baud } baud, which the family's file does not list.
study-odd-settings = Its settings read "{ $fields }", which is not a type code, a known baud code and flags with a known format.
study-settings = Its settings read { $fields } (type, baud code and flags), so its format is { $format }.
study-default-state = It may be in its default state, in which it does not use its stored line settings.
study-baud-code = Its baud code stands for { $stored } baud, but it was reached at { $baud }. Either it has other codes, or it has not been restarted since a change, or a device server sets the rate.
study-checksum-flag = The checksum flag in its settings { $fields } does not say how it answers.
study-options = Its flags have the further bits { $flags }, such as a slew rate or a filter.
study-fixed-type = It reports the type code { $code }, and its manual has `%` send { $sent }. A run copes with that.
study-unknown-type = It is on the type code { $code }, which the family's file lacks. Look up that range, and add it under [ranges] and [select].
study-unknown-mode = A channel is in mode { $mode }, which the family's file lacks. If that is a range, add it under [ranges], [select] and `counts`.
study-on-range = It is set to { $range }, the range of { $model }.
study-format = It is in the { $format } format, which the family's file does not list.
study-firmware = Its firmware version is { $version }.
study-reply = It answers { $command } with "{ $reply }".
study-no-query = It { $outcome ->
        [refused] refuses
       *[silent] does not answer
    } { $command }, the query for `{ $key }`.
study-withheld = { $command } was not sent. The family's file lists it as a query, but on a known family it changes the unit.
study-not-set-yet = It refuses { $command } until that output has been set, so its readback could not be tried on every channel.
study-channels = Channels that answer: { $count }.
study-channels-unknown = The number of its channels: no query shows it.
study-other-channels = The number of channels that answer is { $count }, which the family's file does not list.
study-read-all = Its reply to a read of all inputs is not their values side by side: "{ $reply }".
study-unreadable = It writes a value as "{ $value }", which is not the { $format } format as a family file can describe it.
study-hex-digits = It writes a hex value as "{ $value }", and not with { $expected } digits. Look up the converter's bits.
study-signed = It writes a value with a sign, as "{ $value }".
study-unsigned = It writes a value without a sign, as "{ $value }".
study-decimals = It writes a value as "{ $value }", and not with { $expected } decimals.
study-other-range = It writes a value as "{ $value }", with the decimal point in another place than { $model } has it. It may have another range: check its label.
study-both-protocols = It answers Modbus RTU as well.
study-also-modbus = It answers Modbus RTU as well, which the family's file does not say. To test that too, write modbus = "automatic" and its [registers].
study-no-modbus = It does not answer Modbus RTU.
study-no-register = It { $outcome ->
        [refused] refuses
       *[silent] does not answer
    } a read of register { $register }, which is given for `{ $key }`.
study-no-channel-register = It { $outcome ->
        [refused] refuses
       *[silent] does not answer
    } a read of register { $register }, which should be channel 0. `first_channel` counts from 0: the manual's 40001 or 30001 is 0.
study-other-table = Its channels are in { $table } registers.
study-identity = Register { $register } holds { $value }, and not the identity { $expected }.
study-address-register = Its address register holds { $value }, but it answers at address { $address }.
study-baud-register = Its baud register holds { $value }, which is not the file's code for the { $baud } baud at which it answers. Look up `baud_codes`.
study-channel-registers = The registers of its channels hold { $values }.
study-beyond-counts = The register of channel { $channel } holds { $value }, but full scale should be { $high }. Look up `counts`.
study-reply-time = It replies within { $taken } ms.
study-slow = It takes { $taken } ms to reply, and the family's file allows { $allowed } ms.
study-no-queries = Its channels and its other queries. A query of one family may store a trim on another, so none was sent.
study-unsaved = What it answers to requests that the saved study lacks. They were taken as unanswered: { $requests }
study-trims-unknown = How it is trimmed. Only its manual can tell: the same command stores the offset on one family and full scale on another.
study-trims-none = Whether it can be trimmed. The family's file says that it cannot.
study-trims-untried = Whether it is trimmed as the family's file says. No trim was tried.
study-commands-untried = How it takes values and new settings, what it refuses, how long it is then deaf, and its other ranges, formats and baud rates.
study-writes-untried = Which writes it takes, and its other ranges and baud rates.
study-needs-a-meter = What its values stand for, its accuracy, its supply range and its power. `incoming-inspection` measures it without a trim.
study-file-changed = Changed below: { $keys }.
study-file-unchanged = Nothing below was changed for this.
study-file-same = The unit's answers agree with this file.
study-file-no-trims = How this unit is trimmed is not known. Take its trim commands only from its own manual.
send-is-trim = { $command } changes a trim on these families, and nothing will undo it: { $families }
