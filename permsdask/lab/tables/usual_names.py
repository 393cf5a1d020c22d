"""The usual names of columns, as one table. To teach the reader a name, add it here.

A word is in lower case, without accents, and a phrase is written as one word. Names under "first"
win over all others, so a new name, which goes under its language, cannot unsettle a file that
reads today. Those under "last" serve only where no other does.
"""

USUAL_NAMES = {
    "level": {
        "first": "level levels dose doses dosage dosis conc concentration konzentration threshold "
        "stimulus",
        "en": "concn concentrations dilution intensity contrast coherence luminance height "
        "velocity voltage energy pressure load stress stim copies copynumber cfu titre titer "
        "flawsize cracksize cracklength amplitude snr signal viralload applicationrate ppm ppb",
        "fr": "niveau intensite contraste hauteur vitesse teneur energie tension pression",
        "de": "konz verdunnung verduennung intensitat intensitaet kontrast hohe hoehe fallhohe "
        "fallhoehe reiz reizstarke reizstaerke reizintensitat kopien geschwindigkeit dosierung "
        "spannung druck",
        "es": "concentracion nivel dilucion intensidad altura estimulo copias velocidad energia "
        "voltaje presion",
        "last": "cells ncells cellnumber cellules zellen zellzahl celulas",
    },
    "successes": {
        "first": "successes success dead death deaths died killed kill affected responded "
        "responders responding responses positive positives pos events cases yes r immobile "
        "immobilised immobilized ndead nkilled nsuccess",
        "en": "correct hit hits seen detected detections detects infected reactive go goes fire "
        "fires fired ignitions explosions reactions amplified seropositive tumors tumours "
        "germinated",
        "fr": "mort morts morte mortes deces tues positif positifs positives succes reussites "
        "corrects correctes detectes atteints immobiles reponses decedes",
        "de": "tot tote toten gestorben todesfalle todesfaelle positiv richtig richtige korrekt "
        "treffer erfolge erkannt betroffen immobil nachgewiesen zundungen verendet",
        "es": "muerto muertos muerta muertas muertes positivo positivos positivas exitos aciertos "
        "correctos correctas detectados afectados respuestas",
    },
    "failures": {
        "first": "failures failure alive live living survived survivors surviving unaffected "
        "negative negatives neg nalive",
        "en": "incorrect wrong miss misses nogo nogoes nofire nofires undetected notdetected "
        "nonreactive uninfected mobile notdead nonresponders nonresponding seronegative",
        "fr": "vi vivant vivants vivante vivantes survivants negatif negatifs echecs incorrects",
        "de": "lebend lebende lebendig uberlebt ueberlebt uberlebende ueberlebende negativ falsch "
        "falsche",
        "es": "vivo vivos viva vivas supervivientes sobrevivientes negativo negativos negativas "
        "fallos fracasos incorrectos incorrectas",
    },
    "trials": {
        "first": "trials total n exposed tested treated subjects samplesize groupsize ntotal "
        "ntrials",
        "en": "replicates reps repeats repetitions presentations tests shots drops attempts "
        "inoculated examined outof outofnum ntot number nrep pergroup perdose initial n0 atrisk "
        "introduced dosed animals insects individuals organisms wells",
        "fr": "effectif effectifs testes testees exposes exposees traites essais nombre nb "
        "individus puits",
        "de": "gesamt gesamtzahl insgesamt anzahl getestet getestete eingesetzt eingesetzte "
        "exponiert behandelt versuche durchgange durchgaenge "
        "wiederholungen tiere stichprobe",
        "es": "totales expuestos expuestas tratados tratadas evaluados probados analizados "
        "ensayos pruebas replicas repeticiones individuos pocillos",
    },
    # One trial's outcome, or else a count.
    "response": {
        "first": "response resp y outcome status result event",
        "en": "answer call detection hitmiss gonogo",
        "fr": "reponse resultat statut etat",
        "de": "antwort ergebnis reaktion befund",
        "es": "respuesta resultado estado",
    },
    # Successes, and then failures, as either counts or shares.
    "mortality": {
        "first": "mortality",
        "en": "mortalities mortalityrate incidence accuracy hitrate detectionrate positivity "
        "pcorrect",
        "fr": "mortalite tauxmortalite",
        "de": "mortalitat mortalitaet sterblichkeit sterberate trefferquote",
        "es": "mortalidad tasamortalidad",
    },
    "survival": {"en": "survival", "fr": "survie", "de": "uberleben", "es": "supervivencia"},
    "cycle": {"en": "cq ct cp cqvalue ctvalue c\u0442", "de": "ctwert cqwert"},
    "frequency": {
        "first": "count counts freq frequency",
        "fr": "frequence",
        "de": "haufigkeit haeufigkeit",
        "es": "frecuencia",
    },
    # Subjects with an outcome between the two, and subjects with none.
    "between": {
        "en": "moribund dying knockdown knockeddown kd paralysed paralyzed sick impaired "
        "equivocal inconclusive indeterminate borderline doubtful partial unsure",
        "fr": "moribond moribonds moribonde moribondes douteux",
        "de": "moribunde sterbend geschadigt fraglich grenzwertig",
        "es": "moribundo moribundos moribunda moribundas dudosos indeterminados",
    },
    "lost": {
        "en": "missing lost escaped excluded invalid",
        "fr": "manquants perdus disparus",
        "de": "fehlend vermisst verloren",
        "es": "perdidos desaparecidos",
    },
    "time": {
        "en": "time timepoint duration hour hours h hr hrs day days minute minutes min mins "
        "seconds sec week weeks hpf dpi hpi dat",
        "fr": "temps duree heure heures jour jours semaines",
        "de": "zeit zeitpunkt dauer stunde stunden std tag tage tagen minuten wochen ablesung",
        "es": "tiempo duracion hora horas dia dias minutos semanas",
    },
    "group": {
        "en": "group strain sex species population colony line compound lot batch observer",
        "fr": "groupe souche sexe espece",
        "de": "gruppe stamm geschlecht art",
        "es": "grupo cepa sexo especie poblacion",
    },
    "vessel": {
        "en": "replicate rep repl jar tank cage cup dish vial beaker bottle tube well vessel",
        "fr": "replicat repetition bocal bac boite",
        "de": "replikat wiederholung wdh glas becken gefass",
        "es": "replica repeticion frasco jaula vaso",
    },
    # Any of these words shows that a column of whole numbers counts no subjects.
    "measure": {
        "en": "weight mass length width size age temp temperature ph humidity rh volume area depth "
        "salinity hardness oxygen year month id code plate run block session",
        "fr": "poids longueur taille annee mois humidite",
        "de": "gewicht lange alter temperatur volumen jahr monat feuchte",
        "es": "peso longitud edad temperatura humedad ano mes",
    },
    # Any of these words suggests a batch, or else that the column names unrelated assays.
    "batch": {
        "en": "date day run lab laboratory plate session block batch lot experiment operator "
        "tester technician",
        "fr": "jour serie labo laboratoire plaque seance bloc experience",
        "de": "datum tag lauf labor platte sitzung charge versuch",
        "es": "fecha dia corrida laboratorio placa sesion bloque lote experimento",
    },
    "assay": {
        "en": "assay insecticide pesticide herbicide fungicide compound chemical substance "
        "toxicant drug analyte target gene endpoint",
        "fr": "produit molecule cible",
        "de": "insektizid wirkstoff substanz stoff",
        "es": "insecticida compuesto sustancia producto",
    },
    "remark": {
        "first": "note notes comment comments remark remarks",
        "fr": "remarque remarques commentaire commentaires",
        "de": "bemerkung bemerkungen kommentar anmerkung",
        "es": "nota notas comentario comentarios observaciones",
    },
    # A column that gives each row's unit.
    "units": {
        "en": "unit units uom",
        "fr": "unite unites",
        "de": "einheit einheiten masseinheit",
        "es": "unidad unidades",
    },
    # The rest leave a name's meaning as it is: "No. of larvae dead", "nominal dose in mg".
    "filler": {
        "first": "no nr num number of n count total at after animals insects larvae individuals "
        "organisms subjects",
        "en": "by fish mosquitoes flies adults eggs embryos mice rats daphnia wells samples "
        "replicates trials responses answers observed nymphs worms beetles bees moths "
        "aphids ticks mites snails shrimp daphnids seeds plants tubes patients",
        "fr": "nb nbre nombre de d des a apres larves individus animaux insectes reponses",
        "de": "anzahl anz zahl der nach tiere larven proben antworten",
        "es": "numero nro despues las los larvas individuos animales insectos muestras respuestas",
    },
    "qualifier": {
        "en": "nominal measured actual test target drop impact exposure applied signal input "
        "stimulus stim total in per reaction rxn well",
        "fr": "nominale mesuree de du chute en",
        "de": "nominell gemessen gemessene pro",
        "es": "medida caida del por",
    },
    "unit": {
        "en": "g kg mg ug \u03bcg ng pg l ml ul \u03bcl m mm um \u03bcm nm cm mol mmol ppm ppb "
        "gy db v kv j kpa mpa psi ft inches",
    },
}
