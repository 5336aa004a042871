"""Trains the confirmer from many people's EEG, and sets its thresholds.

`make confirmer` does it, in about 20 minutes on two cores. It also measures the figures that the
pages show, and refits tuning's reference.

It learns mostly from 19,000 scenes: one channel of someone's ordinary EEG, with something laid on
it at another size and speed.

- As a seizure: a real seizure, in its own montage, in a Muse's, or in a wide pair. Some are very
  large, some under muscle or a real artefact, and some clip.
- As a seizure: a simulated rhythm or convulsion.
- As no seizure: a real artefact or arousal.
- As no seizure: simulated chewing, clenching, blinking, movement or a bad electrode.
- As no seizure: nothing, but the EEG grows up to sixfold for good, or is played faster or slower.

Besides:

- Labels name no channel, so a seizure is taken to show where it has risen by 35%. A clip without
  lead-in borrows its usual size from its patient's background, or from the faintest parts of their
  clips.
- People are dealt into six folds. A model that leaves a fold out leaves out every scene to which
  that fold has given a seizure or a background.
- The thresholds aim at 8, 2 and 0.25 false alarms a day without the bonus, on people held out of
  the model. So few alarms are a matter of chance, so a tail is fitted to the twelve highest scores.
- A causal convolutional network over the measures, in place of the features, found fewer seizures
  in a trial and is not used.
"""
