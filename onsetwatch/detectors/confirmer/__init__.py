"""A small model, trained on many people, that tells a seizure from what only looks like one.

The confirmer scores how much each channel looks like a seizure, twice a second. The score is the
mean of a small network (96 and 48 units) and 150 boosted trees of depth 5. The network finds more,
and the trees keep it from being sure of something unlike all that it has seen.

One channel is not enough, because a single bad electrode shows in two bipolar pairs. So the common
score lies halfway between that of the best channel and what a third of the good channels reach;
three are always enough. A Muse's four channels are watched as they are, so there it is the mean of
the best two. Pairs made from them, which cancel blinks, found no more in a trial.

Where two or more channels must agree, each score gets a bonus of 0.5. A headset's electrodes lie
far from many seizures, and the bonus finds more of them at the price of more false alarms.

The common score is averaged twice, and a seizure begins when either average passes the threshold:
over 1.75 s for a clear seizure, and over 20 s, made 1.75 times as high, for a faint one that lasts.
If a warning turns into an alarm, the seizure is timed from the warning's start, unless that is over
90 s ago.

`features` has what the model sees, `baseline` what it is held against, and `tracker` the safety
nets and a seizure's end. `tuning_service.evaluation.training` fits the model.
"""
