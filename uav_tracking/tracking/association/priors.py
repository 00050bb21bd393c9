"""Every constant of track management. docs/association.md gives the model that they belong to.

A *look* is one step in which some sensor could have seen the target. A *stray* is a target's
detection that is far off. A *glint* is clutter that lasts, such as a shore, a wake or rain gives.
Rates that are learned start from the values here. models/adaptive.py has the constants of motion.
"""

# Sensors
DETECTION_PROBABILITY = 0.75
"""The chance of a detection inside a sensor's footprint, before anything is known of the sensor."""
DETECTION_LIMITS = 0.05, 0.98
"""A learned detection probability stays within these, so that no one hit or miss is decisive."""
STRAY_SHARE, STRAY_VARIANCE = 0.1, 4.0
"""The share of detections that are strays, and the factor on their variance. Their error has a
heavy tail besides."""
PRIOR_WEIGHT = 5.0
"""How many observations a sensor's starting values count for."""
LEARNING_WINDOW = 300.0
"""How many of the latest observations a value that is learned of a sensor rests on."""
SCORE_LIMITS = 0.05, 0.95
"""A detector's score is taken as the probability of a target, within these."""
CLASS_CONFUSION = 0.01
"""The least share of a target's detections that give another class than most of them."""
GROUND_RETURNS = 3.0
"""A Doppler radar with more still returns than this in a scan is taken to see the ground."""
EXTRA_RETURNS = 0.5
"""How many returns a vehicle gives a Doppler radar in a scan, besides those merged into one."""
REACH_IN_HEIGHTS = 3.0
"""A stated view reaches at least so many times its sensor's height along the ground."""
LEAST_OPENING = 0.3
"""In rad. A sensor's false rays are taken to be spread at least so widely."""
MAX_DEPTH_ERROR = 0.25
"""Two rays start a track if they give its distance to within this share."""

# Targets
ENDING_CHANCE, OCCLUSION_CHANCE = 0.005, 0.02
"""The chances, in each look, that a target ceases to exist, and that it becomes hidden."""
PRIOR_LOOKS = 30.0
"""How many looks the starting chances of an ending and of an occlusion count for."""
OCCLUSION_TIME = 0.5
"""For how long a target stays hidden, in s, on top of the time between two looks."""
SCANS_TO_CROSS = 10.0
"""A new target may be so fast that it crosses its sensor's reach in this many scans."""
CONVOY_STRIDES = 4.0
"""A new target probably moves like a track that is within this many strides of it. A stride is the
distance that the track covers between two looks."""
UNSEEN_SHARE = 0.05
"""The density of targets that were never seen, as a share of the density of all targets."""

# Glints

GLINT_HITS, TARGET_HITS = 0.4, 0.85
"""As shares of the sensor's detection probability: how often a glint is detected, and how often a
target is at least."""
GLINT_ODDS = 4.0
"""The most log odds that a first detection is given of being a glint."""
COARSE_ODDS = 12.0
"""Glints fill coarse cells sooner than fine ones. So a track whose innovations have v times the
variance of the median track's needs COARSE_ODDS·ln(v/2) more log odds to count as a target."""
TRUSTED_SHARPNESS = 3.0
"""A track's sharpness is the mean log likelihood ratio of its detections against clutter. Sensors
and rates are learned only from tracks that are sharper than this."""
MOVER_SHARPNESS = 6.0
"""A track that is sharper than this and moves is no glint, however coarse it is."""

# Decisions
CONFIRM, DELETE = 0.99, 0.002
"""The probabilities of existence at which a track is confirmed, and deleted. A tentative one that
began below √DELETE is deleted once its odds have fallen by the factor √DELETE."""
LEAST_FREE = 0.3
"""A detection starts a tentative track if the probability that no track gave it is over this."""
LEAST_BRANCH = 0.005
"""A new track follows each candidate for its second detection that has this probability."""
COASTING_LOOKS = 2.5
"""An undetected track is reported for so many times the time between two looks."""
GOOD_VARIANCE = 0.5
"""A track that has gone unseen for longer than COASTING_LOOKS is still reported while its variance
is under this share of its usual innovation's."""
SURELY_STILL = 0.7
"""A drone that hears no other reports a track out of view only if it stands with this probability,
as it cannot know that another has looked there since."""
MAX_FALSE_COVERED = 0.05
"""An undetected track is too wide to take a detection once it covers so many false ones."""
